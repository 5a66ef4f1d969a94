"""What can act on a body, with one term in each file. `library.py` lists the named ones."""
