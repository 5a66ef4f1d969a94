"""The named forces on a block of sequences: fields, tabulated curves, drags and users' terms."""

import math
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

from stove_pl.numerics.kernels import Array
from stove_pl.physics.solver.block_kernel import (
    ACCELERATION,
    CELLS,
    DRAG,
    FARTHEST,
    FREE,
    INVERSE_MASS,
    KIND,
    PRESENT,
    SCENE,
    VELOCITY,
    helper,
    inlined,
)

IMPLICIT_ROUNDS = 4  # of the fixed-point iteration for forces that depend on the velocity
MASK = 2**31 - 1  # shows the compiler that an index is not negative


@inlined
def _place(x: float, unit: float, least: float) -> float:
    """Give the place of x in a curve's table, in cells."""
    x = max(x / unit, least)
    x = x if x < FARTHEST else FARTHEST  # also if it is not a number
    return CELLS * x / (x + 1)


@inlined
def _look_up(table: Array, place: float) -> float:
    """Read a curve by Catmull-Rom interpolation."""
    cell = int(place) & MASK
    a, b, c, d = table[cell], table[cell + 1], table[cell + 2], table[cell + 3]
    t = place - cell
    return b + 0.5 * t * (c - a + t * (2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a)))


@helper
def write_field(block: Array, size: int, field: Array, frame: Array, work: Array) -> None:
    """Evaluate the polynomial by Horner's rule, and subtract the share of its mean that a camera follows."""
    x, y, inner = work[0], work[1], work[2]
    origin_x, origin_y, unit, degree = frame[0], frame[1], frame[2], field.shape[1] - 1
    for i in range(len(block)):
        for n in range(size if degree else 0):
            x[n], y[n] = (block[i, 0, n] - origin_x) / unit, (block[i, 1, n] - origin_y) / unit
        for axis in range(2):
            value, highest = block[i, ACCELERATION + axis], field[axis, degree, 0]
            for n in range(size):
                value[n] = highest
            for row in range(degree - 1, -1, -1):
                highest = field[axis, row, degree - row]
                for n in range(size):
                    inner[n] = highest
                for column in range(degree - row - 1, -1, -1):
                    coefficient = field[axis, row, column]
                    for n in range(size):
                        inner[n] = inner[n] * y[n] + coefficient
                for n in range(size):
                    value[n] = value[n] * x[n] + inner[n]
    for n in range(size if frame[3] else 0):
        for axis in range(ACCELERATION, ACCELERATION + 2):
            total, present = 0.0, 0
            for i in range(len(block)):
                if block[i, PRESENT, n]:
                    total, present = total + block[i, axis, n], present + 1
            for i in range(len(block)):
                block[i, axis, n] -= frame[3] * total / max(present, 1)


@helper
def add_curves(block: Array, size: int, curves: Array, tables: Array, strengths: Array, work: Array) -> None:
    """Add the forces that depend on the distance from another object, or from an anchor."""
    distance, pull = work[2], work[3]
    for curve in range(len(curves)):
        anchored, unit, least, table = curves[curve, 0] == SCENE, curves[curve, 1], curves[curve, 2], tables[curve]
        for i in range(0 if curves[curve, 0] == DRAG else len(block)):
            for j in range(i if anchored else 0, i + 1 if anchored else i):
                for axis in range(2):
                    offset, anchor, own, other = work[axis], curves[curve, 3 + axis], block[i, axis], block[j, axis]
                    for n in range(size):
                        offset[n] = (anchor if anchored else other[n]) - own[n]
                for n in range(size):
                    distance[n] = math.sqrt(work[0, n] * work[0, n] + work[1, n] * work[1, n] + 1e-14)
                    pull[n] = _place(distance[n], unit, least)
                for n in range(size):
                    strength = strengths[curve, int(block[i, KIND, n]) & MASK, int(block[j, KIND, n]) & MASK]
                    pull[n] = strength * _look_up(table, pull[n]) / distance[n]
                for side in range(1 if anchored else 2):
                    k, sign = (j, -1.0) if side else (i, 1.0)
                    for axis in range(2):
                        offset, total, inverse_mass = work[axis], block[k, ACCELERATION + axis], block[k, INVERSE_MASS]
                        for n in range(size):
                            acts = block[i, PRESENT, n] * block[j, PRESENT, n]
                            change = sign * (pull[n] * inverse_mass[n] * offset[n])
                            total[n] += change if acts else 0.0


@helper
def hold(block: Array, size: int) -> None:
    """Let no force move what is absent, or held at rest."""
    for i in range(len(block)):
        for n in range(size):
            if not block[i, FREE, n]:
                block[i, ACCELERATION, n] = block[i, ACCELERATION + 1, n] = 0.0


@intrinsic
def _call(typing_context: Any, address: Any, row: Any) -> Any:
    """Call the C function at an address with a pointer to a row. So a user's term needs no new kernel."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = context.make_array(signature.args[1])(context, builder, values[1]).data
        function = ir.FunctionType(ir.VoidType(), [pointer.type])
        builder.call(builder.inttoptr(values[0], function.as_pointer()), [pointer])
        return context.get_dummy_value()

    return numba.void(numba.int64, row), generate


@helper
def add_callbacks(state: Array, callbacks: Array, arguments: Array, lead: float) -> None:
    """Solve a = a₀ + F(x, v + lead a) / m by fixed-point iteration. Like Boris's method, that adds no energy."""
    for i in range(len(state)):
        other_x, other_y = state[i, ACCELERATION], state[i, ACCELERATION + 1]
        for _ in range(IMPLICIT_ROUNDS if state[i, FREE] else 0):
            x, y = other_x, other_y
            for index in range(len(callbacks)):
                row, strength = arguments[index], callbacks[index, 3 + int(state[i, KIND])] * state[i, INVERSE_MASS]
                for axis in range(2):
                    velocity = state[i, VELOCITY + axis] + lead * state[i, ACCELERATION + axis]
                    row[2 + axis], row[4 + axis] = state[i, axis] / callbacks[index, 1], velocity / callbacks[index, 2]
                _call(int(callbacks[index, 0]), row)  # type: ignore[call-arg]
                x, y = x + strength * row[0], y + strength * row[1]
            state[i, ACCELERATION], state[i, ACCELERATION + 1] = x, y


@helper
def brake(block: Array, size: int, curves: Array, tables: Array, strengths: Array, dt: float) -> None:
    for curve in range(len(curves)):
        unit, least, table = curves[curve, 1], curves[curve, 2], tables[curve]
        for i in range(len(block) if curves[curve, 0] == DRAG else 0):
            for n in range(size):
                kind, u, v = int(block[i, KIND, n]) & MASK, block[i, VELOCITY, n], block[i, VELOCITY + 1, n]
                speed = math.sqrt(u * u + v * v + 1e-14)
                loss = strengths[curve, kind, kind] * _look_up(table, _place(speed, unit, least))
                kept = min(max(1 - dt * loss / speed, 0.0), 2.0)
                block[i, VELOCITY, n], block[i, VELOCITY + 1, n] = kept * u, kept * v
