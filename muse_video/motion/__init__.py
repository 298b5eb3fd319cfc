"""Motion-compensated estimates of lost samples, on arrays: the parts of `auto` and `muse3d`."""
