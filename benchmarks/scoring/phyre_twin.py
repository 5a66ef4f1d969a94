"""The twin of a PHYRE task, from one frame. Its colours tell what is fixed, what moves and what is marked.

Lengths are pixels with y up, as in PHYRE's frames, and time is in frames of the exported videos.
"""

from dataclasses import replace

import numpy as np
import pymunk
from scipy import ndimage

from stove_pl.numerics.outlines import Outline, as_complex, convex_pieces, traced
from stove_pl.physics.rigid.contact_fit import CONSTANTS, Range, fitted_constants
from stove_pl.physics.rigid.scenery import regions_of, walls
from stove_pl.physics.rigid.twin import Twin
from stove_pl.physics.rigid.world import RigidWorld

RED, GREEN, BLUE, PURPLE, GREY, BLACK = range(1, 7)
SIDE, SUBSTEPS, STAIRS = 256, 3, 0.9  # and the pixels by which an edge without anti-aliasing wavers
CHECK, HOLD, LONGEST = 5, 60, 250  # frames: between two looks, that the marked bodies must touch, and until that begins
THICKEST = 4.5  # pixels; a smaller disc that touches its own colour is the end of a bar
AT_REST = 0.02  # pixels a frame
OUTLIER, COMPARED = 3.0, np.s_[4::5]  # pixels, and the frames of a video that constants are fitted to


def discs_among(mask: np.ndarray) -> tuple[list[tuple[Outline, complex]], np.ndarray]:
    """The discs of one colour, even where they touch something, and the mask without them."""
    depth, discs, rest = ndimage.distance_transform_edt(np.pad(mask, 1))[1:-1, 1:-1], [], mask.copy()
    peaks = np.argwhere((depth == ndimage.maximum_filter(depth, 5)) & (depth > 1.9))
    grid, turn = (
        as_complex(np.dstack(np.indices(mask.shape)[::-1])) + (0.5 + 0.5j),
        np.exp(1j * np.arange(0, 6.28, 0.1)),
    )
    for row, column in sorted(peaks.tolist(), key=lambda at: -depth[tuple(at)]):
        ring = grid[row, column] + (depth[row, column] + 1.2) * turn
        touching = mask[ring.imag.astype(int).clip(0, SIDE - 1), ring.real.astype(int).clip(0, SIDE - 1)].mean()
        if rest[row, column] and touching < (0.25 if depth[row, column] > THICKEST else 0.05):
            own = rest & (np.abs(grid - grid[row, column]) < depth[row, column] + 1)
            discs.append((Outline(radius=float(np.sqrt(own.sum() / np.pi))), grid[own].mean()))
            rest &= ~own
    return discs, rest


def bodies_of(mask: np.ndarray) -> list[tuple[Outline, complex]]:
    bodies, rest = discs_among(mask)
    labels, count = ndimage.label(rest, np.ones((3, 3)))
    return bodies + [traced(own, STAIRS) for label in range(1, count + 1) if (own := labels == label).sum() > 8]


class Task:
    """The bodies of a frame, at rest."""

    def __init__(self, frame: np.ndarray) -> None:
        moving = [(colour, *body) for colour in (RED, GREEN, BLUE, GREY) for body in bodies_of(frame == colour)]
        self.colours, self.outlines, self.places = map(list, zip(*moving, strict=True))
        self.fixed = [(0, piece, 0j) for wall in walls(SIDE, SIDE) for piece in convex_pieces(wall)]
        for colour in (PURPLE, BLACK):
            discs, rest = discs_among(frame == colour)
            pieces = [(piece, 0j) for region in regions_of(rest, STAIRS) for piece in convex_pieces(region)]
            self.fixed += [(colour, *piece) for piece in discs + pieces]
        self.room = ndimage.distance_transform_edt(np.pad(frame == 0, 1))[1:-1, 1:-1]
        self.start = np.array([(place.real, place.imag, 0, 0, 0, 0) for place in self.places], float)

    def twin(self, constants: RigidWorld) -> tuple[Twin, list[pymunk.Shape]]:
        """With the shapes that the green body must touch."""
        twin = Twin(replace(constants, outlines=tuple(self.outlines)), range(len(self.outlines)), SUBSTEPS)
        twin.space.iterations = 10
        marked = [
            shape
            for body, colour in zip(twin.bodies, self.colours, strict=True)
            if colour == BLUE
            for shape in body.shapes
        ]
        for colour, piece, place in self.fixed:
            body = pymunk.Body(body_type=pymunk.Body.STATIC)
            body.position = place.real, place.imag
            twin.space.add(body, shape := twin.shape(body, piece))
            marked += [shape] * (colour == PURPLE)
        return twin, marked


class Player:
    """It tries actions in a task's twin. Each try starts a little differently, since no twin is exact."""

    def __init__(self, task: Task, constants: RigidWorld, rng: np.random.Generator) -> None:
        self.task, self.rng, self.margin = task, rng, constants["margin"]
        self.twin, self.marked = task.twin(constants)
        self.green, self.is_marked = self.twin.bodies[task.colours.index(GREEN)], set(self.marked)

    def attempt(self, x: float, y: float, radius: float) -> tuple[float, ...]:
        """Whether the marked bodies come to touch for long enough, how near the green one gets, and where it ends."""
        twin, space, mass = self.twin, self.twin.space, np.pi * radius**2
        twin.place(self.task.start + self.rng.normal(0, (0.2, 0, 0, 0, 0, 0), self.task.start.shape))
        ball = pymunk.Body(mass, mass * radius**2 / 2)
        ball.position = x + self.rng.normal(0, 0.3), y
        space.add(ball, shape := twin.shape(ball, Outline(radius=radius)))
        touched, frame, nearest, bodies = 0, 0, np.inf, [ball, *twin.bodies]
        while touched < HOLD and (frame < LONGEST or touched):
            for _ in range(CHECK * SUBSTEPS):
                space.step(1 / SUBSTEPS)
            frame, contacts, place = frame + CHECK, [], self.green.position
            self.green.each_arbiter(lambda arbiter, found=contacts: found.extend(arbiter.shapes))
            touched = 0 if self.is_marked.isdisjoint(contacts) else touched + CHECK
            nearest = min(nearest, gap := min(own.point_query(place).distance for own in self.marked))
            if frame > 4 * CHECK and all(
                abs(body.velocity) + 10 * abs(body.angular_velocity) < AT_REST for body in bodies
            ):
                touched = HOLD * bool(touched)
                break
        space.remove(shape, ball)
        stirred = sum(abs(body.position) for body in twin.bodies if body is not self.green)
        return touched >= HOLD, (nearest + gap) / 2 - touched / 2, *place, stirred


def constants_of(videos: np.ndarray) -> RigidWorld:
    """Fit them so that the red, green and blue bodies of each video's twin follow their colours' centroids."""
    trials = []
    for video in videos:
        task = Task(video[0])
        shown = [colour for colour in (RED, GREEN, BLUE) if task.colours.count(colour) == 1]
        places = [[np.argwhere(frame == colour).mean(0)[::-1] + 0.5 for colour in shown] for frame in video[1:]]
        trials.append((task, [task.colours.index(colour) for colour in shown], np.array(places)))

    def misses(world: RigidWorld) -> list[np.ndarray]:
        found = []
        for task, shown, places in trials:
            # The first frame may be taken a moment after the bodies are let go.
            (twin := task.twin(world)[0]).place(np.add(task.start, (0, 0, 0, 0, world["fall"], 0)))
            found.append((twin.run(len(places))[:, shown, :2] - places)[COMPARED] / OUTLIER)
        return found

    # Most red balls fall freely at first, which gives gravity and the speed in the first frame.
    half, fall, _ = np.median([np.polyfit(np.arange(1, 17), places[:16, 0, 1], 2) for *_, places in trials], axis=0)
    guess = RigidWorld((), values={"gravity_y": 2 * half, "fall": fall})
    return fitted_constants(guess, misses, CONSTANTS | {"gravity_y": Range(-np.inf, 0, abs(half) / 200)})
