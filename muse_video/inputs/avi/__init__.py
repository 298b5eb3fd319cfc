"""The syntax of AVI, with the OpenDML extensions."""
