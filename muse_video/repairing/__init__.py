"""Cut a stream into segments, and repair each on its own."""
