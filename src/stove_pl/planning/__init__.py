"""Choosing actions by search, in a learned model or in a true simulator, for a batch of episodes at once."""
