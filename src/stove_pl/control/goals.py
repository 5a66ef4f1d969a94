"""Planning toward a scene that a frame shows, with no reward. Axes: B episodes, P plans, S steps."""

from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor

from stove_pl.control.simulators import LearnedSimulator, Simulator
from stove_pl.errors import StoveError
from stove_pl.models import Stove
from stove_pl.physics.mechanisms import outcome_kernel, pushing_kernel
from stove_pl.physics.mechanisms.motion_kernel import stepped
from stove_pl.physics.mechanisms.outcomes import outcomes_for
from stove_pl.physics.mechanisms.parts import MechanismDynamics

SETTLING = 30  # steps after which a body has reached the place that an action sends it to
SETTLED = 1e-3  # its speed by then, as a share of how far a whole action sends it
PROBE = 0.1  # the encoded action by which that distance is measured
WORST_CONDITION = 10  # the condition number of the places' Jacobian, up to which actions count as places
FIRST_SPREAD = 0.9  # the deviation of new waypoints, in units of the pushed body's reach
REFINEMENTS = (0.01, 0.5)  # the least and the greatest deviation of a change to an elite, in the same units


class GoalSimulator(LearnedSimulator):
    """Its returns are minus the distances from each episode's goal.

    A goal binds the body that is pushed, if there is one. Otherwise it binds them all.
    """

    def __init__(self, model: Stove, goals: Any) -> None:
        if not model.has_mechanism:
            raise StoveError(
                "this model has found no mechanism, so it cannot reach a goal; learn one with 'stove control'"
            )
        super().__init__(model)
        self.dynamics = cast(MechanismDynamics, model.dynamics)
        frames, spec = np.asarray(goals), model.spec
        is_single = frames.ndim == 2 or frames.shape == (spec.height, spec.width, spec.channels)
        seen = model.detect_clips(model.check(frames[None, None] if is_single else frames[:, None], fewest=1))
        pushing = self.dynamics.mechanism.pushing
        if not seen.present[:, 0, slice(None) if pushing is None else pushing.kind].all():
            raise StoveError("the goal does not show the bodies that the model knows; give a frame of its own task")
        self.goals = self.dynamics.poses(seen.draw(sample=False))[:, 0]
        self.chosen: Any = slice(None)  # the goals of the episodes that go on
        self.offsets = np.zeros(3)  # of a pushed body's goal

    def returns(self, state: np.ndarray, plans: Tensor, discount: float) -> Tensor:
        dynamics, mechanism, spec = self.dynamics, self.dynamics.mechanism, self.model.spec
        unpacked = self.unpack(state)
        if len(goals := self.goals[self.chosen]) not in (1, len(state)):
            raise StoveError(f"there are {len(goals)} goals for {len(state)} episodes; give one, or one for each")
        poses, starts = dynamics.poses(unpacked), dynamics.states(unpacked)
        goals, totals = np.broadcast_to(goals, poses.shape), []
        for start, pose, goal, own in zip(starts, poses, goals, dynamics.encoded(plans), strict=True):
            if pushing := mechanism.pushing:
                pushed, wanted = pose[pushing.kind], goal[pushing.kind] + self.offsets
                totals.append(-pushing_kernel.costs(mechanism.equations, pushing.contact, start, pushed, wanted, own))
            else:
                payoffs = outcomes_for(mechanism, mechanism.read(goal), (spec.width, spec.height), spec.actions).payoffs
                totals.append(outcome_kernel.returns(mechanism.equations, payoffs, start, own, discount))
        return torch.from_numpy(np.array(totals))

    def aims(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the actions (B, D) that send the pusher to the pushed body, and their change (D) over that one's reach.

        Where no action sends it anywhere, they are the middle and half the range.
        """
        mechanism, (low, high) = self.dynamics.mechanism, np.array([self.space.low, self.space.high])
        middle, half = (low + high) / 2, (high - low) / 2
        if (pushing := mechanism.pushing) is not None and self.space.width == 2:
            start = np.append(mechanism.of_coordinates("range")[:, 0], (0, 0))
            ends, probes = np.tile(start, (3, 1)), PROBE * np.eye(3, 2, -1)  # no action, and one along each axis
            for _ in range(SETTLING):
                ends = stepped(mechanism.equations, ends, probes)
            jacobian = (ends[1:, :2] - ends[0, :2]) / PROBE
            has_settled = np.abs(ends[:, 2:]).max() < SETTLED * np.abs(jacobian).max()
            if has_settled and np.linalg.cond(jacobian) < WORST_CONDITION:
                inverse = np.linalg.inv(jacobian)
                places = self.dynamics.poses(self.unpack(state))[:, pushing.kind, :2]
                reach = pushing.contact.reach + pushing.contact.radius
                aims = middle + half * ((places - ends[0, :2]) @ inverse)
                return aims, half * reach * np.linalg.norm(inverse, axis=0)
        return np.tile(middle, (len(state), 1)), half


@dataclass
class Waypoints:
    """It draws paths through a few actions, about the pushed body, and refines the best in ever smaller steps.

    The best outlast a step. No pose is seen exactly, so the goal wavers by its noise until the task is content.
    """

    plans: int = 128
    rounds: int = 3
    elites: int = 6
    waypoints: int = 4
    depth: int = 16
    _kept: np.ndarray | None = field(default=None, init=False, repr=False)  # the elites (B, ·, S, D) for the next step

    def __call__(self, simulator: Simulator, state: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if not (isinstance(simulator, GoalSimulator) and simulator.space.continuous):
            raise StoveError("the planner 'waypoints' needs a goal and continuous actions; use 'cem' for this task")
        space, (aims, reach) = simulator.space, simulator.aims(state)
        if (pushing := simulator.dynamics.mechanism.pushing) and rng.random() < 1 / self.depth:
            simulator.offsets = rng.normal(0, pushing.noise, 3) / (1, 1, pushing.contact.reach / 2)
        episodes, shape = np.arange(len(state))[:, None], (len(state), self.plans)
        plans = aims[:, None, None] + FIRST_SPREAD * reach * self._paths(shape, space.width, rng)
        if self._kept is not None and len(self._kept) == len(state):
            plans[:, : self.elites] = self._kept
        sizes = np.geomspace(*REFINEMENTS, self.plans) * (np.arange(self.plans) >= self.elites)  # the elites stay
        for _ in range(self.rounds):
            plans = plans.clip(space.low, space.high)
            returns = simulator.returns(state, torch.from_numpy(plans), 1.0).numpy()
            elites = plans[episodes, np.argsort(-returns, axis=1, kind="stable")[:, : self.elites]]
            parents = elites[:, np.arange(self.plans) % self.elites]
            plans = parents + sizes[:, None, None] * reach * self._paths(shape, space.width, rng)
        self._kept = np.concatenate([elites[:, :, 1:], elites[:, :, -1:]], axis=2)
        return elites[:, 0, 0].astype(np.float32)

    def _paths(self, shape: tuple[int, int], width: int, rng: np.random.Generator) -> np.ndarray:
        """Draw paths (B, P, S, D) that go straight from one normal waypoint to the next."""
        times = np.linspace(0, self.waypoints - 1, self.depth)[:, None]
        interpolation = (1 - np.abs(times - np.arange(self.waypoints))).clip(min=0)
        return interpolation @ rng.standard_normal((*shape, self.waypoints, width))
