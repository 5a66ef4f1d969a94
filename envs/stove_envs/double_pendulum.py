"""A double pendulum of two flat bars, by its own equations."""

from dataclasses import dataclass

import numpy as np

from stove_envs.polygons import PAPER, draw_bodies, rectangle
from stove_envs.scene import Episodes

SIDE = 96  # the lengths here are those of a frame with so many pixels
WIDTH = 6  # of a bar
COLOURS = (200, 60, 50), (50, 110, 200)


@dataclass(frozen=True, kw_only=True)
class DoublePendulum:
    """In this scene, a double pendulum of two flat bars swings from rest.

    Each bar is pivoted at the middle of its end, and its mass is spread evenly over it.
    """

    upper: float = 22.0  # the bars' lengths
    lower: float = 20.0
    fall: float = 0.2  # the downward acceleration, in pixels per frame² at a resolution of 96
    widest: float = 2.2  # the largest angle at the start, in radians from the vertical
    resolution: int = 96

    def __post_init__(self) -> None:
        if min(self.upper, self.lower) < 2 * WIDTH or self.upper + self.lower > (SIDE - WIDTH) / 2:
            raise ValueError(
                f"upper and lower must each be at least {2 * WIDTH}, and together at most {(SIDE - WIDTH) / 2:g}"
            )
        if not 0 < self.fall <= 1 or self.resolution < 32:
            raise ValueError("fall must be above 0 and at most 1, and resolution at least 32")

    @property
    def objects(self) -> int:
        """Give the number of bars."""
        return 2

    def episodes(self, count: int, length: int, rng: np.random.Generator) -> Episodes:
        """Simulate and draw `count` videos of `length` frames, with the bars' true angles too."""
        from scipy.integrate import solve_ivp

        starts = np.append(self.widest * rng.uniform(-1, 1, (2, count)), np.zeros((2, count)))
        solved = solve_ivp(self._rates, (0, length), starts, "DOP853", np.arange(length), rtol=1e-9, atol=1e-9)
        swings, rates = np.moveaxis(solved.y.reshape(2, 2, count, length), 1, -1)
        arms, scale = 1j * np.exp(1j * swings) * (self.upper, self.lower), self.resolution / SIDE
        places = scale * (SIDE * (0.5 + 0.5j) + arms.cumsum(-1) - arms / 2)
        velocities = scale * 1j * ((rates * arms).cumsum(-1) - rates * arms / 2)
        states = places.real, places.imag, swings + np.pi / 2, velocities.real, velocities.imag, rates
        outlines = [scale * rectangle(own, WIDTH) for own in (self.upper, self.lower)]
        background = np.full((self.resolution, self.resolution, 3), PAPER, np.uint8)
        return draw_bodies(background, outlines, COLOURS, np.stack(states, axis=-1))

    def _rates(self, time: float, state: np.ndarray) -> np.ndarray:
        """Solve Lagrange's equations for the angles α and β from the vertical, with δ = α − β.

        A α″ + C cos δ β″ = −C sin δ β′² − (m₁/2 + m₂) g l₁ sin α
        B β″ + C cos δ α″ = +C sin δ α′² − m₂ g l₂/2 sin β
        """
        alpha, beta, alpha_rate, beta_rate = state.reshape(4, -1)
        m1, m2 = l1, l2 = self.upper, self.lower
        a, b = m1 * (l1**2 / 3 + WIDTH**2 / 12) + m2 * l1**2, m2 * (l2**2 / 3 + WIDTH**2 / 12)
        sine, cosine = m2 * l1 * l2 / 2 * np.sin(alpha - beta), m2 * l1 * l2 / 2 * np.cos(alpha - beta)
        first = -sine * beta_rate**2 - (m1 / 2 + m2) * self.fall * l1 * np.sin(alpha)
        second = sine * alpha_rate**2 - m2 * self.fall * l2 / 2 * np.sin(beta)
        accelerations = np.array([b * first - cosine * second, a * second - cosine * first]) / (a * b - cosine**2)
        return np.concatenate([alpha_rate, beta_rate, *accelerations])
