"""Take what an input has lost from other copies of the same recording."""
