"""A term of your own: the Lorentz force of a uniform magnetic field, which points out of the plane."""

import stove_pl


@stove_pl.register_term("magnetic", of="state", equation="(vy, −vx)", strength=stove_pl.Parameter(time=-1))
def magnetic(x, y, vx, vy):
    return vy, -vx
