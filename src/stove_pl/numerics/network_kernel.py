"""Small SiLU networks, with the features on the first axis."""

import math

import numpy as np

from stove_pl.numerics.kernels import Array, helper, kernel

Network = tuple[Array, Array]  # each layer's weight and then its bias, in one float32 row; and the widths


@helper
def run(network: Network, x: Array) -> Array:
    """Give the outputs (K, N) for the inputs (D, N)."""
    parameters, widths = network
    at, columns = 0, x.shape[1]
    for layer in range(1, len(widths)):
        inputs, outputs = widths[layer - 1], widths[layer]
        y = np.empty((outputs, columns), np.float32)
        for row in range(outputs):
            _weighted_sum(y[row], parameters[at + row * inputs :], x, parameters[at + outputs * inputs + row])
        if layer < len(widths) - 1:
            _silu(y.ravel())
        at, x = at + outputs * (inputs + 1), y
    return x


@helper
def _weighted_sum(y: Array, w: Array, x: Array, bias: float) -> None:
    """Compute y = bias + Σ w[i] x[i]. Four rows at a time keep y in registers for longer."""
    for n in range(len(y)):
        y[n] = bias
    whole = len(x) - len(x) % 4
    for i in range(0, whole, 4):
        a, b, c, d = w[i], w[i + 1], w[i + 2], w[i + 3]
        for n in range(len(y)):
            y[n] += a * x[i, n] + b * x[i + 1, n] + c * x[i + 2, n] + d * x[i + 3, n]
    for i in range(whole, len(x)):
        a = w[i]
        for n in range(len(y)):
            y[n] += a * x[i, n]


@helper
def _silu(values: Array) -> None:
    for n in range(len(values)):
        values[n] = values[n] / (1.0 + exp(-values[n]))


@kernel
def exp(x: float) -> float:
    """Compute exp(x) = exp(x / 128)^128, by a Taylor series, for |x| up to 30. Beyond that it is constant.

    It is as exact as float32, and unlike the C library's it runs on whole vectors.
    """
    x = min(max(x, -30.0), 30.0) / 128
    y = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720 + x / 5040))))))
    for _ in range(7):
        y *= y
    return y


@helper
def squash(x: float, limit: float) -> float:
    """Compute limit tanh(x / limit)."""
    return limit * (1 - 2 / (1 + exp(2 * x / limit)))


@helper
def length(x: float, y: float) -> float:
    """Give a vector's length, which is never quite 0, so that it can be divided by."""
    return math.sqrt(x * x + y * y + 1e-14)
