"""Loss that is given or simulated: channels, patterns, mask files, and damage to a bitstream."""
