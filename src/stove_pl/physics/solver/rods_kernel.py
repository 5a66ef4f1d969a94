"""Holding the links of one sequence at their lengths, by SHAKE and RATTLE."""

import math

from stove_pl.numerics.kernels import Array
from stove_pl.physics.solver.block_kernel import (
    FREE,
    INVERSE_MASS,
    KIND,
    helper,
    inlined,
)

SLACK = 0.1  # a link holds the objects whose distance is within this share of its length
SWEEPS = 64  # of SHAKE or RATTLE over several links, at most
TAUT = 1e-13  # they end once no link is off by more than this


@helper
def find_rods(rods: Array, state: Array, links: Array) -> int:
    """Fill a row for each link that holds: the two objects, the anchor, the length, the first's share, the offset.

    At an anchor, both objects are the same. Give their count.
    """
    count, kind, free = 0, state[:, KIND], state[:, FREE]
    for link in range(len(links)):
        for i in range(len(state)):
            for j in range(len(state)):
                paired = kind[j] == links[link, 1] and (j < i or kind[j] != kind[i])
                suits = i == j if links[link, 1] < 0 else paired
                if not (suits and kind[i] == links[link, 0] and free[i] and free[j]):
                    continue
                rod, own = rods[count], state[i, INVERSE_MASS]
                rod[0], rod[1], rod[2], rod[3], rod[4] = i, j, links[link, 2], links[link, 3], links[link, 4]
                rod[5] = 1.0 if i == j else own / (own + state[j, INVERSE_MASS])
                rod[6], rod[7] = _offset(state, rod)
                if abs(math.sqrt(rod[6] ** 2 + rod[7] ** 2) - rod[4]) < SLACK * rod[4]:
                    count += 1
    return count


@inlined
def _offset(state: Array, rod: Array) -> tuple[float, float]:
    i, j = int(rod[0]), int(rod[1])
    if i == j:
        return state[i, 0] - rod[2], state[i, 1] - rod[3]
    return state[i, 0] - state[j, 0], state[i, 1] - state[j, 1]


@inlined
def _correct(state: Array, rod: Array, column: int, amount: float) -> None:
    """Change the rod's offset (column 0) or its rate (column 2) along the offset that the rod noted last."""
    for axis in range(2):
        state[int(rod[0]), column + axis] += rod[5] * amount * rod[6 + axis]
        state[int(rod[1]), column + axis] -= (1 - rod[5]) * amount * rod[6 + axis]


@helper
def shake(state: Array, rods: Array, rate: float) -> None:
    """Give each rod its length again, by SHAKE. Velocities change by `rate` times what positions do."""
    for _ in range(SWEEPS):
        worst = 0.0
        for index in range(len(rods)):
            rod = rods[index]
            x, y = _offset(state, rod)
            amount = (rod[4] ** 2 - x * x - y * y) / (2 * max(x * rod[6] + y * rod[7], rod[4] ** 2 / 4))
            _correct(state, rod, 0, amount)
            _correct(state, rod, 2, rate * amount)
            worst = max(worst, abs(amount))
        if worst < TAUT:
            break
    for index in range(len(rods)):
        rods[index, 6], rods[index, 7] = _offset(state, rods[index])


@helper
def rattle(state: Array, rods: Array) -> None:
    """Take from the velocities what would stretch a rod, as RATTLE does."""
    for _ in range(SWEEPS if len(rods) > 1 else 1):
        worst = 0.0
        for index in range(len(rods)):
            rod = rods[index]
            i, j = int(rod[0]), int(rod[1])
            stretch = state[i, 2] * rod[6] + state[i, 3] * rod[7]
            if i != j:
                stretch -= state[j, 2] * rod[6] + state[j, 3] * rod[7]
            _correct(state, rod, 2, -stretch / (rod[6] ** 2 + rod[7] ** 2))
            worst = max(worst, abs(stretch))
        if worst < TAUT:
            break
