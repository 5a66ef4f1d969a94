"""Finding a centre from the points around it."""

import numpy as np

GAUSS_NEWTON_STEPS = 5
RIDGE = 0.02  # of the normal matrix's trace; it holds the centre near the mean where the lines are parallel


def fitted_circle(points: np.ndarray, anchored: bool = True) -> tuple[np.ndarray, float]:
    """Fit |p|² = 2 centre · p + constant, which is linear. On a short arc that is biased, so Gauss-Newton follows.

    It gives the centre and the radius. If not `anchored`, the centre is 0.
    """
    centre, ones = np.zeros(2), np.ones(len(points))
    if anchored:
        centre = np.linalg.lstsq(np.column_stack([2 * points, ones]), np.square(points).sum(1), rcond=None)[0][:2]
        for _ in range(GAUSS_NEWTON_STEPS):
            distance = np.linalg.norm(points - centre, axis=1) + 1e-12
            jacobian = np.column_stack([(points - centre) / distance[:, None], ones])
            centre = centre + np.linalg.lstsq(jacobian, distance, rcond=None)[0][:2]
    return centre, float(np.linalg.norm(points - centre, axis=1).mean())


def centre_of_forces(place: np.ndarray, acceleration: np.ndarray) -> np.ndarray:
    """Find the point nearest to all the lines along which places (N, 2) accelerate, or else their mean."""
    size = np.linalg.norm(acceleration, axis=1, keepdims=True)
    across = acceleration[:, ::-1] * [1, -1] / (size + np.median(size) + 1e-12)
    normal_matrix, mean = across.T @ across, place.mean(0)
    normal_matrix += (RIDGE * normal_matrix.trace() + 1e-12) * np.eye(2)
    return mean + np.linalg.solve(normal_matrix, across.T @ (across * (place - mean)).sum(1))
