"""Correct concealed frames backwards, from the next keyframe."""
