"""Averaging along the tracks: the background without the objects, and the template of each kind."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from stove_pl.perception.footage.following import Track
from stove_pl.perception.footage.proposals import bodies
from stove_pl.perception.footage.template import RIM, Template, crop, softened

SAMPLES = 48  # frames
MARGIN = 3  # pixels around an object that its blur and its shadow may reach
OTHER_COLOUR, LIT = 0.25, 1.3  # of the difference from the background; and a ratio of brightness
TURNING = 0.8  # of the error without angles, below which a kind is said to show its angle


def spread_over(takes: Sequence[np.ndarray]) -> list[tuple[int, int]]:
    """Choose some takes and frames, evenly spaced."""
    places = [(index, frame) for index, take in enumerate(takes) for frame in range(len(take))]
    return [places[at] for at in np.unique(np.linspace(0, len(places) - 1, SAMPLES).astype(int))]


def empty_background(takes: Sequence[np.ndarray], tracks: Sequence[list[Track]]) -> np.ndarray:
    """Take each pixel's temporal median where no object covers it. One that is always covered is inpainted."""
    samples = []
    for take, frame in spread_over(takes):
        free = np.ones(takes[take].shape[1:3], np.uint8)
        for track in tracks[take]:
            if frame in track.frames:
                track.template.claim(free, track.poses[frame - track.first])
        clear = ndimage.minimum_filter(free, 2 * MARGIN + 1) > 0
        samples.append(np.where(clear[..., None], takes[take][frame], np.uint16(256)))
    ordered = np.sort(np.stack(samples, axis=-1), axis=-1)
    counts = (ordered < 256).sum(-1, keepdims=True)
    return filled(np.take_along_axis(ordered, counts // 2, axis=-1)[..., 0].astype(np.float32), counts[..., 0, 0] == 0)


def filled(image: np.ndarray, holes: np.ndarray) -> np.ndarray:
    """Inpaint the holes (H, W) from their surroundings."""
    image = image.copy()
    for box in ndimage.find_objects(ndimage.label(ndimage.maximum_filter(holes, 7))[0]):
        nearest = ndimage.distance_transform_edt(holes[box], return_distances=False, return_indices=True)
        image[box][holes[box]] = ndimage.median_filter(image[box][*nearest], (5, 5, 1))[holes[box]]
    return image


def split_by_colour(takes: Sequence[np.ndarray], tracks: Sequence[list[Track]]) -> int:
    """Split kinds by colour, since objects of two colours may match one template, and give their new count."""
    known: list[tuple[int, np.ndarray]] = []
    own = [(take, track) for take, its in zip(takes, tracks, strict=True) for track in its]
    for take, track in sorted(own, key=lambda entry: -sum(entry[1].matches)):
        template = track.template
        clear = np.flatnonzero(np.multiply(track.matches, track.visible) > 0.5)
        sampled = clear[:: len(clear) // 16 + 1]
        crops = [crop(take[track.first + at], track.poses[at], len(template.opacity)) for at in sampled]
        colour = np.median([image[template.opacity > 0.5].mean(0) for image in crops or [template.colour]], axis=0)
        distances = [_hue_distance(colour, other) if kind == track.kind else np.inf for kind, other in known]
        if min(distances, default=np.inf) > OTHER_COLOUR * np.sqrt(template.contrast):
            known.append((track.kind, colour))
            distances.append(0)
        track.kind = int(np.argmin(distances))
    return len(known)


def _hue_distance(colour: np.ndarray, other: np.ndarray) -> float:
    """Give the distance that remains if either colour may be lit a little more."""
    gain = np.clip(colour @ other / (other @ other + 1), 1 / LIT, LIT)
    return float(np.linalg.norm(colour - gain * other))


def averaged(
    kind: int, takes: Sequence[np.ndarray], tracks: Sequence[list[Track]], background: np.ndarray
) -> Template | None:
    """Take the centred median of a kind's objects, as far as it stands out. Gives None if they are rarely seen."""
    own = [(take, track) for take, its in zip(takes, tracks, strict=True) for track in its if track.kind == kind]
    sightings = [
        (take[frame], pose)
        for take, track in own
        for frame, pose, match, visible in zip(track.frames, track.poses, track.matches, track.visible, strict=True)
        if match > 0.5 and visible > 0.95
    ]
    if len(sightings) < 3:
        return None
    # Evenly along the way, so that a long rest counts for no more than a moment.
    way = np.cumsum(np.linalg.norm(np.diff([pose[:2] for _, pose in sightings], axis=0), axis=1).clip(0.05, 5))
    sightings = [sightings[at] for at in np.unique(way.searchsorted(np.linspace(0, way[-1], 2 * SAMPLES)))]
    template, ground = own[0][1].template, background.round().astype(np.uint8)
    side = len(template.opacity) + 2 * RIM
    known = np.pad(template.opacity > 0.5, RIM)

    def images(turns: bool) -> tuple[np.ndarray, np.ndarray]:
        crops = [[crop(image, pose * (1, 1, turns), side) for image in (frame, ground)] for frame, pose in sightings]
        shown, behind = np.array(crops, np.float32).swapaxes(0, 1)
        return shown, np.linalg.norm(shown - behind, axis=-1)

    def misfit(shown: np.ndarray) -> float:
        return float(np.square(shown - np.median(shown, axis=0))[:, known].sum(-1).mean()) + 0.01 * template.contrast

    upright, turned = images(False), images(True)
    turns = template.turns and misfit(turned[0]) < TURNING * misfit(upright[0])
    shown, difference = turned if turns else upright
    typical = np.median(difference, axis=0)
    strong = typical > 0.4 * np.quantile(typical[known], 0.75)
    parts = bodies(strong & ndimage.binary_dilation(known, iterations=RIM))
    if not parts:
        return None
    mask = max(parts, key=np.count_nonzero)
    centred, _ = Template.cut(np.median(shown, axis=0), np.zeros(shown.shape[1:]), mask)
    offset = (len(centred.opacity) - 1) / 2 - np.array(ndimage.center_of_mass(centred.opacity))
    colour = ndimage.shift(centred.colour, (*offset, 0), order=3, mode="nearest").clip(0, 255)
    opacity = softened(ndimage.shift((centred.opacity > 0.5).astype(float), offset, order=1))
    return Template(colour, opacity, float(np.square(difference[:, mask]).mean()), turns)
