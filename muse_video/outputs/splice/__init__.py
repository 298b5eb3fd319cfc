"""Write a stream of copied pictures and of stretches that were encoded anew."""
