"""As much of HEVC as it takes to notice lost pictures and first slices, and stand in for them."""
