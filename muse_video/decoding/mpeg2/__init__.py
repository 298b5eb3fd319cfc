"""As much of MPEG-2 video as it takes to notice lost pictures and headers, and replace them."""
