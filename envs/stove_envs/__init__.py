"""Simulated scenes of interacting objects, in NumPy and Numba."""

from stove_envs.balls import BallScene, World
from stove_envs.billiards import Billiards
from stove_envs.gravity import Gravity
from stove_envs.scene import Episodes, Scene

__all__ = ["BallScene", "Billiards", "Episodes", "Gravity", "Scene", "World"]
