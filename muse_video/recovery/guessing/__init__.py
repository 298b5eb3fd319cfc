"""Find what lost headers said, from the samples alone."""
