"""Mend MP4 and QuickTime files: find their samples, and check their index against them."""
