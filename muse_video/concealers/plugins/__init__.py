"""Finding, importing and shipping other people's concealers."""
