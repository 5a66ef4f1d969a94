"""The rows that `make regress` measures, and how much worse than its stored figure each may come out.

A tolerance allows for another seed or processor, which changes a run as much as a harmless edit does.
"""

from dataclasses import dataclass

from bench import Figures
from pages.footage import CLIPS


@dataclass(frozen=True)
class Check:
    """One figure of a row, by its dotted key. It may lose a `share` of its stored size, plus an `amount`."""

    key: str
    share: float = 0.0
    amount: float = 0.0
    better: str = "lower"  # or "higher", or "same" where a change either way is a loss

    def value(self, figures: Figures) -> float | None:
        for name in self.key.split("."):
            figures = (figures or {}).get(name)
        return figures

    def tolerance(self, stored: float) -> float:
        return self.share * abs(stored) + self.amount

    def holds(self, stored: float, measured: float | None) -> bool:
        """A figure that is missing, or is not a number, does not."""
        if measured is None:
            return False
        rise = measured - stored
        return {"lower": rise, "higher": -rise, "same": abs(rise)}[self.better] <= self.tolerance(stored)


@dataclass(frozen=True)
class Guard:
    checks: tuple[Check, ...]
    files: tuple[str, ...] = ()  # in the folder of outside data
    module: str | None = None  # that is no dependency of the project


def real_clip(name: str, *parameters: Check) -> Guard:
    """Errors are in the source's pixels."""
    errors = Check("track_error", share=0.2, amount=0.05), Check("prediction_error", share=0.25, amount=0.2)
    return Guard((Check("objects", better="same"), *errors, *parameters), (f"real/{CLIPS[name].file}",))


def gswm(preset: str) -> Guard:
    errors = Check("gswm_error", share=0.25), Check("official.gswm_error", share=0.3)
    tracking = Check("count_right", amount=0.02, better="higher"), Check("mota", amount=0.005, better="higher")
    return Guard((*errors, *tracking), (f"gswm_{preset}.npz",))


def game(amount: float) -> Guard:
    """The `amount` is about twice the deviation over seeds, and at least a tenth of the score."""
    return Guard((Check("cumulative_reward", amount=amount, better="higher"),), module="gameworld")


PERIOD = Check("explanation.period.value", share=0.005, better="same")
RESTITUTION = Check("explanation.restitution.value", amount=0.06, better="same")
RNEM = Guard(
    (Check("objects", better="same"), Check("pixels_from_centroids", share=0.2), Check("position_error", share=0.2)),
    tuple(f"rnem/balls4mass_rnem{number}.gif" for number in (1, 2, 3)),
)
# The slowest come first, so that the cores finish together.
GUARDS = {
    **{f"hiding/{preset}-seed0": gswm(preset) for preset in ("two-layer", "interaction", "occlusion")},
    "games/Impact-seed0": game(60),
    "games/Gold-seed0": game(32),
    "games/Explode-seed0": game(23),
    "footage/disc": real_clip("disc"),
    "footage/rod": real_clip("rod", PERIOD),
    "footage/tennis": real_clip("tennis", RESTITUTION),
    "footage/bauble": real_clip("bauble", PERIOD),
    "footage/cart": real_clip("cart", PERIOD),
    "own-video/rnem": RNEM,
}
