"""Object proposals: blobs that move in some frame, and whose template keeps matching when it is followed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.cluster.vq import vq

from stove_pl.perception.footage.alignment_kernel import squared_change
from stove_pl.perception.footage.following import Track
from stove_pl.perception.footage.template import RIM, SearchImage, Sighting, Template, crop

FRAMES, MOST_IN_A_FRAME = 20, 16  # that are searched for blobs, and the blobs
GAPS = (2, 6, 20)  # frames before and after, from which a moving blob differs
FAINTEST, SMALLEST, LARGEST = 16.0, 7, 0.1  # levels, pixels, and a share of the frame
WOBBLE = 7  # pixels
THIN = 0.5  # parts with less than this share of a blob's thickness are strings or rods
LINE = 2.5  # pixels of thickness
FOLLOWED, SHORTEST = 16, 8  # frames, each way and in all
MOST_TRIALS = 150
LEADING = 12  # proposals, to whose median the others are compared
WEAK, FAINT, SHADE = 0.2, 0.1, 0.6  # of their worth; of their contrast; and of that, for what may be a shadow
DARKEST = 0.4  # the share of the light that a shadow leaves
EDGE = 1.5  # of a proposal's contrast: the variance of the background behind it
RIGID = 0.7  # the mean match


@dataclass(frozen=True)
class Proposal:
    template: Template
    pose: np.ndarray
    take: int
    frame: int
    match: float = 1.0  # the mean, over the frames in which it was followed

    @property
    def worth(self) -> float:
        return self.match**6 * np.sqrt(self.template.area * self.template.contrast)


def propose_templates(takes: Sequence[np.ndarray], background: np.ndarray) -> list[Proposal]:
    """Give the proposals in stabilised takes (T, H, W, C), the best first."""
    floor = _floor(takes, background)
    guesses = [
        Proposal(*Template.cut(takes[take][frame], background, mask), take, frame)
        for take, frame in _lively_frames(takes, floor)
        for mask in _moving_masks(takes[take], frame, background, floor)
    ]
    proposals: list[Proposal] = []
    for guess in sorted(guesses, key=lambda guess: -guess.worth)[:MOST_TRIALS]:
        leading = [proposal.worth for proposal in proposals if not _is_line(proposal.template)][:LEADING]
        if leading and guess.worth < WEAK * np.median(leading):
            break
        if _is_edge(guess, background):
            continue
        if (match := _trial(guess.template, guess.pose, takes[guess.take], guess.frame, background)) > RIGID:
            proposals.append(replace(guess, match=match))
    proposals = [proposal for proposal in proposals if not _is_line(proposal.template)] or proposals
    proposals.sort(key=lambda proposal: -proposal.worth)
    if not proposals:
        return []
    worth, contrast = np.median([(best.worth, best.template.contrast) for best in proposals[:LEADING]], axis=0)
    strong = (proposal for proposal in proposals if proposal.worth > WEAK * worth)
    return [p for p in strong if p.template.contrast > contrast * (SHADE if _only_darkens(p, background) else FAINT)]


def _is_line(template: Template) -> bool:
    """Tell whether it is as thin as a piece of a string or a cue."""
    return template.thickness < LINE and template.reach > 4 * template.thickness


def _behind(proposal: Proposal, background: np.ndarray) -> np.ndarray:
    return crop(background.round().astype(np.uint8), proposal.pose, len(proposal.template.opacity))


def _is_edge(proposal: Proposal, background: np.ndarray) -> bool:
    """Tell a wobbling edge from an object, which differs from the background by more than that one's variance."""
    around = ndimage.binary_dilation(proposal.template.opacity > 0.5, iterations=RIM + 1)
    return bool(_behind(proposal, background)[around].var(0).sum() > EDGE * proposal.template.contrast)


def _only_darkens(proposal: Proposal, background: np.ndarray) -> bool:
    """Tell whether it darkens as a shadow does: by one factor in all channels, and not to black."""
    inside = proposal.template.opacity > 0.5
    gains = np.median((proposal.template.colour[inside] + 1) / (_behind(proposal, background)[inside] + 1.0), axis=0)
    return bool(gains.min() > DARKEST and gains.max() < min(1, gains.min() + 0.1))


def _floor(takes: Sequence[np.ndarray], background: np.ndarray) -> np.ndarray:
    """Give the difference (H, W) from the background that noise explains. Its edges flicker more."""
    noise = np.median([np.sqrt(np.median(squared_change(take[len(take) // 2], background))) for take in takes])
    return max(FAINTEST, 4 * noise) + 0.3 * ndimage.morphological_gradient(background.mean(-1), 3)


def _difference(frame: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.sqrt(squared_change(frame, other.astype(np.float32, copy=False)))


def _lively_frames(takes: Sequence[np.ndarray], floor: np.ndarray) -> list[tuple[int, int]]:
    """Choose frames that are spread over the time in which something moves."""
    stride = max(sum(map(len, takes)) // 200, 2)
    places = [(n, at) for n, take in enumerate(takes) for at in range(1, len(take) - 2, stride)]
    moved = [np.count_nonzero(_difference(takes[n][at - 1], takes[n][at + 2]) > 2 * floor) for n, at in places]
    liveliness = np.cumsum(np.power(moved, 0.25))
    if not places or liveliness[-1] == 0:
        return []
    moments = (np.arange(FRAMES) + 0.5) / FRAMES * liveliness[-1]
    return [places[at] for at in np.unique(liveliness.searchsorted(moments))]


def _moving_masks(take: np.ndarray, at: int, background: np.ndarray, floor: np.ndarray) -> Iterator[np.ndarray]:
    """Find blobs by background subtraction and frame differencing, without ghosts, wobbling edges and arms."""
    frame = take[at]
    difference = _difference(frame, background)
    moves = np.zeros(floor.shape, bool)
    for gap in GAPS:
        others = (take[other] for other in (max(at - gap, 0), min(at + gap, len(take) - 1)))
        moves |= np.minimum(*(_difference(frame, other) for other in others)) > floor
    low, high = (bound(background, (WOBBLE, WOBBLE, 1)) for bound in (ndimage.minimum_filter, ndimage.maximum_filter))
    novel = _difference(frame, frame.clip(low, high)) > np.maximum(floor.min(), 0.4 * difference)

    labels, count = ndimage.label(ndimage.binary_closing(np.pad(difference > floor, 2, "edge"))[2:-2, 2:-2])
    areas, moving, new, strength = (
        np.bincount(labels.ravel(), weights.ravel(), count + 1) for weights in (labels > 0, moves, novel, difference)
    )
    usable = (areas >= SMALLEST) & (areas < LARGEST * labels.size) & (moving > 0.3 * areas) & (new > 0.2 * areas)
    usable[0] = False
    boxes = ndimage.find_objects(labels)
    for blob in np.argsort(-strength * usable)[: min(MOST_IN_A_FRAME, usable.sum())]:
        box = tuple(slice(max(side.start - 3, 0), side.stop + 3) for side in boxes[blob - 1])
        own = labels[box] == blob
        for body in bodies(own & (difference[box] > 0.35 * np.quantile(difference[box][own], 0.9))):
            if _reaches_in(body, own, box, floor.shape):
                continue
            for part in [body, *_coloured_parts(body, frame[box])]:
                if novel[box][part].mean() > 0.2:
                    mask = np.zeros(floor.shape, bool)
                    mask[box] = part
                    yield mask


def _reaches_in(body: np.ndarray, blob: np.ndarray, box: tuple[slice, ...], shape: tuple[int, ...]) -> bool:
    """Tell whether its blob meets the frame's border with more than a string. The masks lie within `box`."""
    thick = ndimage.distance_transform_edt(blob | body) > 0.8 * THIN * ndimage.distance_transform_edt(body).max()
    pixels = np.argwhere(thick | body) + np.array([side.start for side in box])
    return bool(pixels.min() == 0 or (pixels == np.array(shape) - 1).any())


def bodies(mask: np.ndarray) -> list[np.ndarray]:
    """Give the connected components of a mask, with their holes filled and their thin parts opened away."""
    mask = ndimage.binary_fill_holes(mask | ndimage.binary_closing(mask, iterations=2))
    depth = ndimage.distance_transform_edt(mask)
    radius = THIN * depth.max()
    labels, count = ndimage.label(mask & (ndimage.distance_transform_edt(depth <= radius) <= radius + 0.5))
    return [part for part in (labels == n + 1 for n in range(count)) if part.sum() >= SMALLEST]


def _coloured_parts(body: np.ndarray, frame: np.ndarray) -> list[np.ndarray]:
    """Split a body by k-means on its colours, if that gives two objects that touch."""
    colours = frame[body].astype(float)
    if len(colours) < 8 * SMALLEST:
        return []
    axis = np.linalg.svd(colours - colours.mean(0), full_matrices=False)[2][0]
    side = (colours - colours.mean(0)) @ axis > 0
    for _ in range(4):
        if not 0.15 < side.mean() < 0.85:
            return []
        side = vq(colours, np.array([colours[~side].mean(0), colours[side].mean(0)]))[0] > 0
    parts = []
    for own in (side, ~side):
        mask = np.zeros_like(body)
        mask[body] = own
        pieces = bodies(ndimage.binary_opening(mask))
        parts += [piece for piece in pieces if 0.6 * own.sum() < piece.sum() < 0.85 * len(own)]
    return parts if len(parts) == 2 else []


def _trial(template: Template, pose: np.ndarray, take: np.ndarray, at: int, background: np.ndarray) -> float:
    """Follow the template both ways, and give its mean match. That is 0 unless it travels smoothly."""
    tracks = []
    for frames in (take[at + 1 : at + 1 + FOLLOWED], take[max(at - FOLLOWED, 0) : at][::-1]):
        tracks.append(track := Track.born(0, template, at, Sighting(pose, 0.9, 1, 0, 1)))
        for frame in frames:
            track.advance(image := SearchImage.of(frame, background), ghosts=True)
            if track.has_left(image):
                track.forget(track.unseen)
                break
            if track.unseen > 2:
                track.matches += [0.0] * 3  # it would have stayed lost
                break
    matches = tracks[0].matches[1:] + tracks[1].matches[1:]
    positions = np.array(tracks[1].poses[:0:-1] + tracks[0].poses)[:, :2]
    if len(positions) < SHORTEST or np.ptp(positions, axis=0).max() < max(2 * template.thickness, 4):
        return 0.0
    speed, jolt = (np.linalg.norm(np.diff(positions, n, axis=0), axis=1) for n in (1, 2))
    return float(np.mean(matches)) if np.quantile(jolt, 0.7) < 0.7 * speed.mean() + 0.2 else 0.0
