"""Choose what to copy, and encode the damaged stretches anew."""
