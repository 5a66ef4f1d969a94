"""Products and lengths of plane vectors, whose x and y lie along `axis`. That axis is kept, with one entry."""

from torch import Tensor

TINY = 1e-14  # under a square root, it keeps the gradient at zero finite


def dot(a: Tensor, b: Tensor, axis: int = -1) -> Tensor:
    """Give the dot product."""
    if axis != -1:
        return (a * b).sum(axis, keepdim=True)
    x, y = (a * b).chunk(2, dim=-1)  # along the last axis, a sum over two entries is much slower than this
    return x + y


def length(vector: Tensor, axis: int = -1) -> Tensor:
    """Give the Euclidean length, which is never quite 0."""
    return (dot(vector, vector, axis) + TINY).sqrt()
