"""Mend AVI: find the chunks, learn from the index what is lost, and write a new head."""
