"""The concealer contract, how concealers are found and run, and the built-in ones."""
