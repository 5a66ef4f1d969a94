"""Scores that no `stove` command gives, and the videos that some of them need."""
