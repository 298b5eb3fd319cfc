"""Optical flow, warping and cuts, on arrays."""
