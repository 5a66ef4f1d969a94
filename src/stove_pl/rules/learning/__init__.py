"""Fitting rules to recorded steps. `rulebook.py` gives the order, and each other file one kind of tree or a tool."""
