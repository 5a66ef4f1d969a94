"""Finding a video's takes: the stretches in which each frame follows the last by one step of time."""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from stove_pl.data.takes.changes import Changes, runs
from stove_pl.data.takes.jumps import cards_and_fades, cuts, gaps
from stove_pl.data.takes.repeats import repeats

CHECKS = ("repeats", "gaps", "cuts", "cards", "fades")
SHORTEST_CARD = 3  # frames
LISTED = 8  # places in one message


@dataclass(frozen=True)
class Takes:
    """These are the takes of one video, with the reasons for which it was cut so."""

    frames: list[np.ndarray]  # the indices of each take's frames
    found: dict[str, np.ndarray]  # for each check, which frames (T) it left out or split before

    def notes(self, numbers: np.ndarray) -> list[str]:
        """Say what was done and how to turn it off, given the source's number of each frame."""
        deeds = {
            "repeats": "dropped {count} that repeat the one before: {places}",
            "gaps": "split at gaps in time, before {places}",
            "cuts": "split at cuts, before {places}",
            "cards": "set aside {count} of still cards: {spans}",
            "fades": "set aside {count} of fades: {spans}",
        }
        notes = []
        for check, marked in self.found.items():
            if count := int(marked.sum()):
                spans = ["-".join(map(str, dict.fromkeys(numbers[[start, stop - 1]]))) for start, stop in runs(marked)]
                facts = {"places": _listed(list(map(str, numbers[marked]))), "spans": _listed(spans)}
                deed = deeds[check].format(count=f"{count} frame{'s' * (count > 1)}", **facts)
                notes.append(f"{deed} (--keep {check} turns this off)")
        return notes


def find_takes(frames: np.ndarray, clock: np.ndarray, checks: Collection[str]) -> Takes:
    """Cut uint8 frames (T, H, W, C) whose times, in any unit, are `clock` (T)."""
    found = {check: np.zeros(len(frames), bool) for check in CHECKS}
    if checks and len(frames) > 2:
        found |= {check: marked for check, marked in _search(frames, clock).items() if check in checks}
    aside = found["cards"] | found["fades"]
    found["repeats"] &= ~aside
    for split in ("gaps", "cuts"):
        found[split] &= ~aside & ~np.roll(aside, 1)
    found["cuts"] &= ~found["gaps"]
    take = (aside | found["gaps"] | found["cuts"]).cumsum()
    kept = np.flatnonzero(~aside & ~found["repeats"])
    return Takes(np.split(kept, np.flatnonzero(np.diff(take[kept])) + 1), found)


def _search(frames: np.ndarray, clock: np.ndarray) -> dict[str, np.ndarray]:
    changes = Changes(frames)
    cards, fades = cards_and_fades(changes)
    repeated = repeats(changes, ignored=cards | fades)
    cut = cuts(changes, ignored=repeated | cards | fades)
    # A title in the scene's own colours shows only as a take in which nothing moves.
    borders = [0, *np.flatnonzero(cut | (np.diff(cards | fades, prepend=False))), len(frames)]
    takes = [slice(start, stop) for start, stop in pairwise(borders) if stop - start >= SHORTEST_CARD]
    still = [take for take in takes if not fades[take.start] and changes.is_still(take)]
    if any(take not in still and not fades[take.start] for take in takes):
        for take in still:
            cards[take] = True
    return {"repeats": repeated, "gaps": gaps(clock), "cuts": cut, "cards": cards, "fades": fades}


def _listed(places: list[str]) -> str:
    more = f" and {len(places) - LISTED} more" if len(places) > LISTED else ""
    return f"frame{'s' * (len(places) > 1 or '-' in places[0])} {', '.join(places[:LISTED])}{more}"
