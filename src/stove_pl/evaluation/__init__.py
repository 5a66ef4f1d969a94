"""Scoring any model: the protocol, its metrics, long runs, and the results."""
