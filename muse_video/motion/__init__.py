"""Motion-compensated estimates of lost samples, on arrays. The parts of the `auto` concealer."""
