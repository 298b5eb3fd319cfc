"""FSE and MuSE on arrays, after Seiler and Kaup, "Multiple Selection Extrapolation" (2011).

`reference` follows the paper's equations. `kernel` is its fast twin, and `blocks` applies either
to a whole picture.
"""
