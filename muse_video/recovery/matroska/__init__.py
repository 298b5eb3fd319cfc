"""Mend Matroska and WebM: find the blocks, give them their times, and write new clusters."""
