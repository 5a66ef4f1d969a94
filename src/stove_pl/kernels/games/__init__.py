"""The parts for games: regions of flat colour, their links over time, and rules as decision trees.

Lengths are in pixels, from the frame's top left corner. These kernels are the definition; there is no torch version.
Numba compiles a file again only when that file changes, so after editing one, delete `__pycache__`.
"""
