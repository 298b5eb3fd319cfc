"""Find what a file with a broken container still holds, and make a sound file of it."""
