"""The operations that `muse_video` exports and the command line calls."""
