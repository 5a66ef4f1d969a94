"""Data association over the whole clip: records become paths, and paths become objects."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from stove_pl.perception.footage import association_kernel as kernels
from stove_pl.perception.footage.records import RECORD, distances, joined, kind_of, together, velocities
from stove_pl.perception.footage.settings import Settings


def associate(records: np.ndarray, merits: np.ndarray, settings: Settings) -> list[np.ndarray]:
    """Link records into the paths whose `merits`, from 0 to 1 each, outweigh their costs."""
    costs = _costs(settings)
    return _relinked(_best_paths(records, settings.reward * merits, costs), costs)


def _costs(settings: Settings) -> kernels.Costs:
    return kernels.Costs(*(kind(getattr(settings, name)) for name, kind in kernels.Costs.__annotations__.items()))


def _best_paths(records: np.ndarray, rewards: np.ndarray, costs: kernels.Costs) -> list[np.ndarray]:
    """Take the best paths of a Viterbi pass, and repeat that with the records that they leave."""
    paths = []
    while len(records):
        scores, origins = kernels.viterbi(records, rewards, costs)
        ends = np.argsort(-scores, kind="stable")[: np.count_nonzero(scores > 0)]
        if not len(ends):
            break
        owners, taken = kernels.claim_paths(records, ends, origins)
        order = np.flatnonzero(owners >= 0)
        order = order[owners[order].argsort(kind="stable")]
        paths += np.split(records[order], np.flatnonzero(np.diff(owners[order])) + 1)
        records, rewards = records[~taken], rewards[~taken]
    return paths


def _relinked(paths: list[np.ndarray], costs: kernels.Costs) -> list[np.ndarray]:
    """Cut all paths after each frame in turn, and link them again by a joint assignment (Collins, 2012).

    The best single path would run straight through a collision, and leave the struck object a broken one.
    """
    if len(paths) < 2:
        return paths
    records, ends = np.concatenate(paths), np.cumsum(list(map(len, paths)))
    after, before = np.arange(len(records)) + 1, np.arange(len(records)) - 1
    after[ends - 1], before[np.append(0, ends[:-1])] = -1, -1
    frames, places = records["frame"].copy(), records["place"].copy()
    order = frames.argsort(kind="stable")
    ordered = frames[order]

    def away_from(own: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
        elapsed = np.where(neighbours[own] < 0, np.nan, np.abs(frames[own] - frames[neighbours[own]]))
        return (places[own] - places[neighbours[own]]) / elapsed[:, None]

    for cut in np.unique(frames):
        first, middle, last = ordered.searchsorted([cut - costs.skipped, cut + 1, cut + costs.skipped + 2])
        heads, tails = order[first:middle], order[middle:last]
        heads = heads[(after[heads] < 0) | (frames[after[heads]] > cut)]
        tails = tails[(before[tails] < 0) | (frames[before[tails]] <= cut)]
        onward, backward = away_from(heads, before), away_from(tails, after)
        motion, appearance = kernels.link_costs(records[heads], records[tails], onward, backward, costs)
        skipped = frames[tails] - frames[heads, None] - 1
        total = np.where(skipped > costs.skipped, np.inf, motion + appearance + skipped)
        total = np.where(after[heads, None] == tails, np.minimum(total, costs.birth - 1), total)
        rows, columns = assigned(total, costs.birth)
        after[heads], before[tails] = -1, -1
        after[heads[rows]], before[tails[columns]] = tails[columns], heads[rows]
    return [records[chain] for chain in _chains(after)]


def reidentified(paths: list[np.ndarray], settings: Settings) -> list[np.ndarray]:
    """Join the paths of each object that was occluded, or left and returned, by one assignment of ends to starts.

    Its appearance must agree. Its motion only chooses among those that look alike.
    """
    if len(paths) < 2:
        return paths
    costs = _costs(settings)
    heads, tails = _typical(paths, -1), _typical(paths, 0)
    onward, backward = np.array([velocities(path)[[-1, 0]] for path in paths]).swapaxes(0, 1)
    motion, appearance = kernels.link_costs(heads, tails, onward.copy(), -backward, costs)
    gap = (tails["frame"] - heads["frame"][:, None]).clip(min=1)
    total = appearance + np.log1p(motion + np.log(gap)) / 2
    is_alike = appearance < settings.unlike
    rows, columns = assigned(np.where(is_alike, total, np.inf), settings.birth)
    after = np.full(len(paths), -1)
    after[rows] = columns
    objects: dict[int, np.ndarray] = {}  # by the index of one of its paths
    chains = [(chain[0], joined([paths[index] for index in chain])) for chain in _chains(after)]
    for first, path in sorted(chains, key=lambda entry: -entry[1]["quality"].sum()):
        twins = [own for own in objects if is_alike[first, own]]
        own = next((own for own in twins if _take_turns(objects[own], path, settings)), first)
        objects[own] = _merged(objects[own], path) if own in objects else path
    return list(objects.values())


def _take_turns(one: np.ndarray, other: np.ndarray, settings: Settings) -> bool:
    """Tell whether two paths that look alike are one object's, since they are hardly ever seen apart.

    Paths that one template has found need plainer evidence to be two, as its blobs had shown only one.
    """

    def firm(path: np.ndarray) -> np.ndarray:
        """Leave out where a template moves on without a blob, which may be astray."""
        is_still = np.linalg.norm(velocities(path), axis=1) < settings.jitter * path["radius"]
        return path[(path["quality"] > 0) | is_still]

    ours, theirs = together(firm(one), firm(other))
    apart = int(np.sum(distances(ours, theirs) > np.maximum(ours["radius"], theirs["radius"])))
    is_split = one["kind"][0] >= 0 and kind_of(one) == kind_of(other)
    return apart < min(settings.weakest * (max if is_split else min)(len(one), len(other)), settings.patience)


def _merged(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Join two paths. In a frame that both have, the record with the better blob stays."""
    records = np.concatenate([one, other])
    records = records[np.lexsort([-records["quality"], records["frame"]])]
    return records[np.diff(records["frame"], prepend=-1) > 0]


def look_alike(one: np.ndarray, other: np.ndarray, settings: Settings) -> bool:
    """Tell whether the objects on two paths could be taken for each other."""
    ends, unknown = _typical([one, other], 0), np.full((2, 2), np.nan)
    ends["kind"] = -1
    return bool(kernels.link_costs(ends, ends, unknown, unknown, _costs(settings))[1][0, 1] < settings.unlike)


def _typical(paths: list[np.ndarray], end: int) -> np.ndarray:
    """Give the record at one end of each path, with its usual appearance. An end is often half occluded."""
    records = np.array([path[end] for path in paths], RECORD)
    records["kind"] = [kind_of(path) if path["kind"][0] >= 0 else -1 for path in paths]
    for name in ("radius", "colour", "contrast"):
        records[name] = [np.median(path[name], axis=0) for path in paths]
    return records


def assigned(costs: np.ndarray, unmatched: float) -> tuple[np.ndarray, np.ndarray]:
    """Pair rows with columns by the Hungarian method, where that costs less than leaving both `unmatched`."""
    rows, columns = linear_sum_assignment(np.minimum(costs, unmatched))
    worthwhile = costs[rows, columns] < unmatched
    return rows[worthwhile], columns[worthwhile]


def _chains(after: np.ndarray) -> list[list[int]]:
    """Follow successors, or -1 for none, from each index that is nobody's."""
    chains = [[int(first)] for first in np.setdiff1d(np.arange(len(after)), after)]
    for chain in chains:
        while after[chain[-1]] >= 0:
            chain.append(after[chain[-1]])
    return chains
