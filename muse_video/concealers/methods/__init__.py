"""The built-in concealers. Each file holds the one of its name."""
