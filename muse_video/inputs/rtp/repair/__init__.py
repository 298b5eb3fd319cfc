"""Recover lost RTP packets from retransmissions, redundancy, FEC and a second path."""
