"""What the kernels of `verlet_kernel.py` work on: the laws as arrays, and a block of sequences.

A block is (O, ROWS, sequences). Forces act on all of its sequences at once, so that their loops are long and use vector
instructions. Contacts, links and users' terms take one sequence (O, ROWS) at a time.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numba

from stove_pl.numerics.kernels import Array, compiled

# Sums keep their order, so that differences of two runs are smooth. Nothing here allocates or counts references.
# What is called for each sequence is inlined, since a call would copy the whole `System`.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_UNWRAPPED: dict[str, Any] = {"no_cpython_wrapper": True}
kernel: Callable[[Any], Any] = compiled(nogil=True, **_OPTIONS)
helper: Callable[[Any], Any] = numba.njit(**_OPTIONS, **_UNWRAPPED)
inlined: Callable[[Any], Any] = numba.njit(**_OPTIONS, **_UNWRAPPED, forceinline=True)

BETWEEN, SCENE, DRAG = 0, 1, 2  # the roles of a curve
CELLS, FARTHEST = 256, 40.0  # a curve is tabulated at x / (x + 1) = 0, 1 / CELLS, ..., for x up to FARTHEST
STATE_COLUMNS = 6  # of a callback's row, before its parameters: its force, and the position and velocity

# An object's rows in a block. Its position is in 0 and 1, and the other vectors have two rows as well.
VELOCITY, ACCELERATION = 2, 4
KIND, INVERSE_MASS, PRESENT = 6, 7, 8
FREE = 9  # whether forces move it
ROWS = 10
WORK_ROWS = 4  # of the intermediate values (·, sequences) that forces need


class System(NamedTuple):
    """These are the laws as arrays, for K kinds of object."""

    curves: Array  # (C, 5): the role, the unit of x, the least x, and the anchor
    tables: Array  # (C, CELLS + 2), from one cell before 0
    strengths: Array  # (C, K, K)
    callbacks: Array  # (S, 3 + K): the address of a `StateForce`, its units of length and speed, its strengths
    arguments: Array  # (S, ·): the row that each is called with, and writes to
    field: Array  # (2, D, D): the acceleration's coefficients of x^i y^j; [:, 0, 0] is a uniform force
    frame: Array  # (4): the origin and the unit of those x and y, and the share of the mean that a camera follows
    inverse_mass: Array  # (K)
    collision: Array  # (3): the reach in radii, or 0 if objects pass; the restitution; the delay
    walls: Array  # (·, 5): the inward normal, its product with the wall's points, the restitution, the delay
    discs: Array  # (·, 5): the centre, the radius, the restitution, the delay
    links: Array  # (·, 5): the two kinds, of which the second is -1 for an anchor; the anchor; the length
    substeps: int
    holds: bool  # whether an object at rest stays so until it is hit
