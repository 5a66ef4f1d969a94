"""Fitting rules to recorded steps. `rulebook.py` gives the order."""
