"""Which blocks are damaged, and which pictures inherit that."""
