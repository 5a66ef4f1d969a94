"""Trained models that ship with the package. `make models` rebuilds them."""
