"""The motion of bodies that hang from the background by pivots, by Lagrange's equations in their angles.

Pymunk's joints are of first order, and lose energy. These equations hold them exactly, for many worlds at once.
A phase is the K angles and then their K rates.
"""

from collections.abc import Sequence

import numpy as np

from stove_pl.numerics.outlines import as_complex, as_pairs
from stove_pl.physics.rigid.joints import seated
from stove_pl.physics.rigid.world import BACKGROUND, RigidWorld

TURN = 0.12  # radians that the fastest body may turn in a substep of Runge-Kutta
MOST_SUBSTEPS = 16  # of a frame
TOP_SPIN = 10  # radians a frame; this keeps any rollout finite


class Linkage:
    """These are P worlds that differ only in their values. Phases are (P, W, 2 K), or broadcast to that."""

    def __init__(self, worlds: Sequence[RigidWorld]) -> None:
        self.world, kinds = worlds[0], range(len(worlds[0].outlines))
        # Body i's tracked point is at roots[i] + Σ arms[i, k] exp(iθ_k).
        self.roots, self.arms = np.zeros(len(kinds), complex), np.zeros((len(kinds),) * 2, complex)
        bends = np.eye(len(kinds))  # each joint's angle, in the bodies' angles
        for joint in self.world.joints:
            if joint.parent == BACKGROUND:
                self.roots[joint.body] = complex(*joint.at)
            else:
                self.roots[joint.body], self.arms[joint.body] = self.roots[joint.parent], self.arms[joint.parent]
                self.arms[joint.body, joint.parent] += complex(*joint.at)
                bends[joint.body, joint.parent] = -1
            self.arms[joint.body, joint.body] = -complex(*joint.anchor)
        own = np.array([[(w.mass(k), w.inertia(k), w.centre(k), w[f"damping:{k}"]) for k in kinds] for w in worlds])
        masses, inertias, centres, dampings = np.moveaxis(own[:, None, :, :, None], 3, 0)  # (P, 1, K, 1)
        levers = self.arms + centres * np.eye(len(kinds))
        self.couplings = (masses * levers).conj().swapaxes(-1, -2) @ levers + inertias * np.eye(len(kinds))
        self.weights = (masses * levers).sum(-2) * np.array([world.gravity for world in worlds]).conj()[:, None, None]
        self.damping = bends.T @ (dampings.real * bends)

    def moved(self, phases: np.ndarray, frames: int, substeps: int, sign: int = 1) -> np.ndarray:
        """Give the phases (1 + frames, ...) from these on, or with the `sign` −1 back in time."""
        phases = np.broadcast_to(phases, (max(len(self.weights), len(phases)), *phases.shape[1:]))
        path, step = [phases], sign / substeps
        for _ in range(frames):
            for _ in range(substeps):
                first = self._rates(phases)
                second = self._rates(phases + step / 2 * first)
                third = self._rates(phases + step / 2 * second)
                phases = phases + step / 6 * (first + 2 * second + 2 * third + self._rates(phases + step * third))
            path.append(phases)
        return np.array(path)

    def _rates(self, phases: np.ndarray) -> np.ndarray:
        """Solve Re(C) θ″ = Im(C) θ′² − Im(w exp(iθ)) − D θ′, where C_kl = couplings_kl exp(i (θ_l − θ_k))."""
        count = phases.shape[-1] // 2
        turns, spins = np.exp(1j * phases[..., :count]), phases[..., count:].clip(-TOP_SPIN, TOP_SPIN)
        coupled = self.couplings * turns.conj()[..., None] * turns[..., None, :]
        torques = ((coupled.imag * spins[..., None, :] - self.damping) * spins[..., None, :]).sum(-1)
        torques -= (self.weights * turns).imag
        return np.concatenate([spins, np.linalg.solve(coupled.real, torques[..., None])[..., 0]], axis=-1)

    def states(self, phases: np.ndarray) -> np.ndarray:
        """Give the bodies' states (..., K, 6)."""
        angles, spins = np.split(phases, 2, axis=-1)
        turns = np.exp(1j * angles)
        places, velocities = self.roots + turns @ self.arms.T, (1j * spins * turns) @ self.arms.T
        return np.concatenate([as_pairs(places), angles[..., None], as_pairs(velocities), spins[..., None]], axis=-1)

    def phases(self, states: np.ndarray) -> np.ndarray:
        """Give the phases of states (..., K, 6). A rod's spin follows from its ends' velocities."""
        angles, spins = seated(self.world, states[..., :3])[..., 2], states[..., 5].copy()
        turns = 1j * np.exp(1j * angles)
        for body in (joint.body for joint in self.world.joints if joint.is_rod):
            spins[..., body] = 0
            own = as_complex(states[..., body, 3:5]) - (spins * turns) @ self.arms[body]
            spins[..., body] = (own / (turns[..., body] * self.arms[body, body])).real
        return np.concatenate([angles, spins], axis=-1)


def substeps_for(phases: np.ndarray) -> int:
    fastest = np.abs(phases[..., phases.shape[-1] // 2 :]).max(initial=0)
    return int(np.clip(np.nan_to_num(fastest / TURN) + 1, 1, MOST_SUBSTEPS))
