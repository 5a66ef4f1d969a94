"""Fitting a linkage to its tracks by multiple shooting, and the state in which some tracks end."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stove_pl.physics.rigid.joints import seated
from stove_pl.physics.rigid.linkage import Linkage, substeps_for
from stove_pl.physics.rigid.world import RigidWorld, Sightings

SHORTEST = 5  # frames of a window
TURNS = (0.5, 1.5, 4.0)  # radians by which the bodies turn in a window; longer ones follow, as the fit improves
LONGEST = 72  # frames of a window
MOST_WINDOWS = 48  # of each length
NUDGE = 1e-6  # the step of a finite difference
STEPS = 20  # of Levenberg-Marquardt, at most
SETTLED = 1e-3  # a fall of the cost, for each coordinate, at which a fit ends
SHAPED = 0.1  # how far a body's mass may lie from its outline's, in its own scale
UNSHAPED = 3.0  # and a rod's
MOSTLY = 0.7  # of a window's frames, that must show all bodies


class PoseWindows(NamedTuple):
    """These are W stretches of L frames. They are fitted from their first frame, or with the `sign` −1 are reversed."""

    poses: np.ndarray  # (L, W, K, 3), seated
    weights: np.ndarray  # (L, W, K)
    sign: int = 1

    def first(self, frames: int) -> "PoseWindows":
        return self._replace(poses=self.poses[:frames], weights=self.weights[:frames])

    def guesses(self) -> np.ndarray:
        """Give the first phases (W, 2 K), from parabolas through the first angles."""
        angles = np.unwrap(self.poses[:SHORTEST, ..., 2], axis=0)
        times = self.sign * np.arange(len(angles))
        *_, spins, firsts = np.polyfit(times, angles.reshape(len(angles), -1), min(2, len(angles) - 1))
        return np.hstack([own.reshape(angles.shape[1:]) for own in (firsts, spins)])

    def residuals(self, worlds: list[RigidWorld], starts: np.ndarray, substeps: int) -> np.ndarray:
        """Give the misses (P, W, ·) in pixels, from starts (P, W, 2 K)."""
        linkage = Linkage(worlds)
        path = linkage.states(linkage.moved(starts, len(self.poses) - 1, substeps, self.sign))
        misses = path[..., :3] - self.poses[:, None]
        misses[..., 2] = 2 * np.sin(misses[..., 2] / 2) * np.sign(np.cos(misses[..., 2] / 2)) * worlds[0].levers
        misses *= self.weights[:, None, ..., None]
        return np.moveaxis(misses, 0, 2).reshape(*misses.shape[1:3], -1)


def fitted_linkage(world: RigidWorld, seen: Sightings) -> RigidWorld | None:
    """Give the world with its values and their errors, or None if no stretch shows all of it."""
    poses, is_whole = seated(world, seen.poses), seen.weights.min(-1) > 0
    is_step = is_whole[:, 1:] & is_whole[:, :-1]
    spin = np.abs(np.angle(np.exp(1j * np.diff(poses[..., 2], axis=1))))[is_step].max(-1).mean() if is_step.any() else 1
    world, widths = _prior(world)
    centre, found = world, None
    for turn in TURNS:
        length = int(np.clip(turn / (spin + 1e-9), SHORTEST, min(LONGEST, is_whole.shape[1])))
        if (windows := _windows(poses, seen.weights, length)) is not None:
            world = found = replace(_fitted(world, centre, widths, windows, _starts(world, windows)), memory=length)
    # A joint that drives its body would make a long rollout ever faster.
    return found and found.with_values({name: 0 for name in widths if name.startswith("damping") and world[name] < 0})


def last_states(world: RigidWorld, seen: Sightings) -> np.ndarray:
    """Give the states (N, K, 6) in the last frame that fit the frames before it best."""
    recent = np.s_[:, : -world.memory - 1 : -1]
    windows = PoseWindows(seated(world, seen.poses[recent]).swapaxes(0, 1), seen.weights[recent].swapaxes(0, 1), -1)
    states = Linkage([world]).states(_starts(world, windows))
    # An angle is told as it was tracked, whichever end of a symmetric body has the pivot.
    periods = 2 * math.pi / np.array([outline.symmetry for outline in world.outlines])
    states[..., 2] -= (world.levers > 0) * periods * np.round((states[..., 2] - seen.poses[:, -1, :, 2]) / periods)
    return states


def _prior(world: RigidWorld) -> tuple[RigidWorld, dict[str, float]]:
    """Give the values that a fit starts from, and how far each may go. Nothing is known of a rod's mass."""
    starts, widths = {}, dict.fromkeys(("gravity_x", "gravity_y"), 1e3)
    for joint in world.joints:
        kind, outline, length = joint.body, world.outlines[joint.body], math.hypot(*joint.anchor)
        width, size = (UNSHAPED, length) if joint.is_rod else (SHAPED, outline.reach)
        starts[f"log_inertia:{kind}"] = math.log(length**2 / 12 / outline.gyration) if joint.is_rod else 0.0
        widths |= {
            f"log_inertia:{kind}": width,
            f"centre_x:{kind}": width * size / 3,
            f"centre_y:{kind}": width * size / 3,
        }
        widths |= {f"damping:{kind}": 0.1 * world.mass(kind) * size**2} | ({f"log_density:{kind}": 2.0} if kind else {})
    return world.with_values(starts), widths


def _windows(poses: np.ndarray, weights: np.ndarray, length: int) -> PoseWindows | None:
    """Cut evenly spaced windows that begin with all bodies in view, and mostly have them so."""
    is_whole = sliding_window_view((weights > 0).all(-1), length, axis=1)
    clips, firsts = (is_whole[..., :SHORTEST].all(-1) & (is_whole.mean(-1) > MOSTLY)).nonzero()
    if not len(clips):
        return None
    count = min(MOST_WINDOWS, max(int((weights > 0).all(-1).sum()) // length, 1))
    chosen = np.linspace(0, len(clips) - 1, count).round().astype(int)
    at = clips[chosen], firsts[chosen] + np.arange(length)[:, None]
    return PoseWindows(poses[at], weights[at])


def _starts(world: RigidWorld, windows: PoseWindows) -> np.ndarray:
    """Fit each window's first phase by Gauss-Newton, to ever more of its frames."""
    starts = windows.guesses()
    substeps, nudges = substeps_for(starts), NUDGE * np.eye(1 + starts.shape[1], starts.shape[1], -1)[:, None]
    for frames in np.unique(np.geomspace(SHORTEST, max(len(windows.poses), SHORTEST), 4).round().astype(int)):
        for _ in range(2):
            residuals, *nudged = windows.first(frames).residuals([world], starts + nudges, substeps)
            jacobian = (np.stack(nudged, axis=1) - residuals[:, None]) / NUDGE
            normal = jacobian @ jacobian.swapaxes(1, 2) + 1e-6 * np.eye(starts.shape[1])
            starts = starts - np.linalg.solve(normal, jacobian @ residuals[..., None])[..., 0].clip(-0.2, 0.2)
    return starts


def _fitted(
    world: RigidWorld, centre: RigidWorld, widths: dict[str, float], windows: PoseWindows, starts: np.ndarray
) -> RigidWorld:
    """Fit the values and the starts by Levenberg-Marquardt. Each window has a variance of its own."""
    names, scales, count = list(widths), np.array(list(widths.values())), starts.shape[1]
    substeps, damping, points = substeps_for(starts), 1e-4, 2 * windows.weights.sum((0, 2))

    def world_at(shifts: np.ndarray) -> RigidWorld:
        values = {name: centre[name] + shift for name, shift in zip(names, scales * shifts, strict=True)}
        return centre.with_values(values)

    def variances(residuals: np.ndarray) -> np.ndarray:
        return np.square(residuals).sum(-1) / points + world.noise**2

    def cost(shifts: np.ndarray, residuals: np.ndarray) -> float:
        return float(points @ np.log(variances(residuals)) + shifts @ shifts)

    shifts = np.array([world[name] - centre[name] for name in names]) / scales
    units = np.append(np.ones(count), scales.clip(min=1))
    nudges = NUDGE * np.eye(1 + len(units), len(units), -1) / units
    for _ in range(STEPS):
        worlds = [world_at(shifts + own) for own in nudges[:, count:]]
        residuals, *nudged = windows.residuals(worlds, starts + nudges[:, None, :count], substeps)
        jacobian = (np.stack(nudged, axis=1) - residuals[:, None]) / nudges.sum(0)[:, None]
        columns = np.concatenate([jacobian, residuals[:, None]], axis=1)
        grams = columns @ columns.swapaxes(1, 2) / variances(residuals)[:, None, None]
        # The Schur complement takes the starts out.
        response = np.linalg.solve(grams[:, :count, :count], grams[:, :count, count:])
        reduced = grams[:, count:, count:] - grams[:, count:, :count] @ response
        normal, gradient = reduced.sum(0)[:-1, :-1] + np.eye(len(names)), reduced.sum(0)[:-1, -1] + shifts
        for _ in range(6):
            change = np.linalg.solve(normal + damping * np.diag(normal.diagonal()), gradient).clip(-1, 1)
            moved = starts - response @ np.append(-change, 1)
            trial = windows.residuals([world_at(shifts - change)], moved[None], substeps)[0]
            if (gain := cost(shifts, residuals) - cost(shifts - change, trial)) > 0:
                shifts, starts, residuals, damping = shifts - change, moved, trial, damping / 30
                break
            damping = max(20 * damping, 1e-9)
        if not gain > SETTLED * points.sum():
            break
    # The errors are those of the noise and the prior, and those that the windows' disagreement shows.
    inverse, gradients = np.linalg.inv(normal), reduced[:, :-1, -1]
    errors = scales * np.sqrt((inverse + inverse @ gradients.T @ gradients @ inverse).diagonal())
    misfit = math.sqrt(float(np.median(2 * np.square(residuals).sum(-1) / points)))
    return replace(world_at(shifts), errors=dict(zip(names, errors.tolist(), strict=True)), misfit=misfit)
