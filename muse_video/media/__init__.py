"""Containers: opening, the timeline, encoding, and copying the other streams."""
