"""As much of H.264 as it takes to notice lost pictures and stand in for them."""
