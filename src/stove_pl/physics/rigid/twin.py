"""A world's twin in Pymunk, which solves its contacts."""

import cmath
import math
from collections.abc import Sequence

import numpy as np
import pymunk

from stove_pl.numerics.outlines import Outline, as_pairs
from stove_pl.physics.rigid.joints import seated
from stove_pl.physics.rigid.world import BACKGROUND, RigidWorld

SUBSTEPS = 16  # of a frame
ITERATIONS = 20  # of Pymunk's solver in a substep
SLOP = 0.02  # pixels by which resting bodies may overlap
KEPT_OVERLAP = 0.8  # the share of an overlap that is left after a substep


class Twin:
    """A twin is a Pymunk space with one body for each of `kinds`, and the scenery on its static body."""

    def __init__(self, world: RigidWorld, kinds: Sequence[int], substeps: int = SUBSTEPS) -> None:
        self.world, self.substeps, self.space = world, substeps, pymunk.Space()
        space = self.space
        space.gravity, space.damping = (world.gravity.real, world.gravity.imag), math.exp(-world["drag"])
        space.iterations, space.collision_slop, space.collision_bias = ITERATIONS, SLOP, KEPT_OVERLAP**substeps
        self.centres = [world.centre(kind) for kind in kinds]
        self.bodies = [pymunk.Body(world.mass(kind), world.inertia(kind)) for kind in kinds]
        space.add(*self.bodies, *(self.shape(space.static_body, piece) for piece in world.scenery))
        self.kinds, self.turns = list(kinds), np.zeros(len(kinds))  # by which each was turned to suit its joint
        self.shapes = []
        for body, kind, centre in zip(self.bodies, kinds, self.centres, strict=True):
            body.center_of_gravity = centre.real, centre.imag
            self.shapes += [] if world.is_linkage else [self.shape(body, piece) for piece in world.pieces[kind]]
        space.add(*self.shapes)
        of_kind = {BACKGROUND: space.static_body} | dict(zip(kinds, self.bodies, strict=True))
        for joint in (joint for joint in world.joints if {joint.body, joint.parent} <= set(of_kind)):
            pair = of_kind[joint.body], of_kind[joint.parent]
            pivot = pymunk.PivotJoint(*pair, joint.anchor, joint.at)
            pivot.collide_bodies, pivot.error_bias = joint.parent == BACKGROUND, space.collision_bias
            space.add(pivot, pymunk.DampedRotarySpring(*pair, 0, 0, max(world[f"damping:{joint.body}"], 0)))
        # Pymunk moves a body before it accelerates it, so its velocity is that of half a substep later.
        self.lead = 0j if world.is_linkage else world.gravity / substeps / 2

    def shape(self, body: pymunk.Body, piece: Outline) -> pymunk.Shape:
        """Make a shape of a disc or a convex polygon. Pymunk multiplies the coefficients of two shapes that touch."""
        shape = pymunk.Poly(body, piece.corners) if piece.corners else pymunk.Circle(body, piece.radius)
        shape.friction, shape.elasticity = (math.sqrt(max(self.world[name], 0)) for name in ("friction", "restitution"))
        return shape

    def place(self, states: np.ndarray) -> None:
        """Put the bodies into states (O, 6), and forget their earlier contacts."""
        self.space.remove(*self.shapes)
        if self.world.joints:
            poses = np.zeros((len(self.world.outlines), 3))
            poses[self.kinds] = states[:, :3]
            self.turns = (seated(self.world, poses) - poses)[self.kinds, 2]
            states = states + np.outer(self.turns, (0, 0, 1, 0, 0, 0))
        for body, centre, (x, y, angle, vx, vy, spin) in zip(self.bodies, self.centres, states.tolist(), strict=True):
            pymunk.Body.update_position(body, 0)  # which clears the correction of an overlap
            velocity = complex(vx, vy) + 1j * spin * cmath.rect(1, angle) * centre + self.lead
            body.angle = angle
            body.position, body.velocity, body.angular_velocity = (x, y), (velocity.real, velocity.imag), spin
        self.space.add(*self.shapes)

    def run(self, frames: int) -> np.ndarray:
        """Move on, and give the states (frames, O, 6)."""
        rows, step, duration = [], self.space.step, 1 / self.substeps
        for _ in range(frames):
            for _ in range(self.substeps):
                step(duration)
            rows.append([(*body.position, body.angle, *body.velocity, body.angular_velocity) for body in self.bodies])
        states = np.reshape(rows, (frames, len(self.bodies), 6))
        states[..., 3:5] -= as_pairs(1j * states[..., 5] * np.exp(1j * states[..., 2]) * self.centres + self.lead)
        states[..., 2] -= self.turns
        return states
