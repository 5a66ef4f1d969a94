"""Playing many episodes of a task side by side, and scoring them."""

import logging
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from stove_envs import Episodes
from stove_envs.pixels import shrunk
from stove_envs.tasks import HISTORY, RENDERED_AT_ONCE, Playthrough, Policy, record
from stove_pl.control.players import Player
from stove_pl.data.scenes import SPLITS
from stove_pl.report.animation import PANEL, SHOWN

HISTORY_BYTES = 2**25  # of the frames that a policy is shown at once while it is scored
SHOWN_STEPS = 500  # of each episode that is kept for a GIF
EVALUATION, COLLECTION = len(SPLITS), len(SPLITS) + 1  # random streams, apart from those of the generated clips

log = logging.getLogger(__name__)


class Score(NamedTuple):
    rewards: np.ndarray  # (N, steps), with zeros after an episode's end
    shown: Episodes  # the first episodes, as small and as short as `episodes_gif` needs them
    success: float = 0.0  # the share of the episodes whose last step the task called a success


@dataclass(frozen=True)
class Arena:
    """An arena plays episodes of at most `steps` steps in the environments that `make` gives."""

    make: Callable[[], Any]
    steps: int
    progress: bool = False
    between_steps: Callable[[], None] = lambda: None
    is_open_ended: bool = False  # whether `steps` is only our guess, for a task that states no limit

    def play(self, player: Player, episodes: int, stream: list[int]) -> Episodes:
        """Play the episodes with all their frames."""
        environments = [self.make() for _ in range(episodes)]
        with self._watched(player(environments), f"Playing {episodes} episodes") as policy:
            return record(environments, policy, self.steps + 1, np.random.default_rng(stream))

    def score(self, player: Player, episodes: int, stream: list[int]) -> Score:
        """Score the episodes that `play` starts, in little memory. Where frames are large, a group plays at a time."""
        rng, at_once = np.random.default_rng(stream), self._at_once()
        rewards, shown, cut, successes = [], [], 0, 0
        for first in range(0, episodes, at_once):
            environments = [self.make() for _ in range(min(at_once, episodes - first))]
            played = Playthrough(environments, self.steps, rng)
            label = f"Playing episodes {first + 1} to {first + len(environments)} of {episodes}"
            with self._watched(player(environments), label) as policy:
                if first == 0:
                    shown.append(_filmed(played, policy))
                else:
                    for _ in played.steps(policy):
                        pass
            rewards.append(played.rewards)
            for info, ended in zip(played.infos, played.ended, strict=True):
                successes += bool(info.get("is_success", ended))
            cut += int(played.going.sum())
        if cut and self.is_open_ended:
            log.warning(
                "%d of the %d episodes had not ended after %s steps, and are scored up to there. To set another "
                "limit, pass --data.scene.options.max_episode_steps=N.",
                cut,
                episodes,
                f"{self.steps:,}",
            )
        return Score(np.concatenate(rewards), shown[0], successes / episodes)

    def _at_once(self) -> int:
        with self.make() as environment:
            fitting = max(HISTORY_BYTES // (HISTORY * math.prod(environment.observation_space.shape)), SHOWN)
            return fitting if environment.render_mode is None else min(fitting, RENDERED_AT_ONCE)

    @contextmanager
    def _watched(self, policy: Policy, label: str) -> Iterator[Policy]:
        visible = self.progress and sys.stderr.isatty()
        with tqdm(desc=label, total=self.steps, leave=False, disable=not visible) as bar:

            def watched(*history: np.ndarray) -> np.ndarray:
                self.between_steps()
                bar.update()
                return policy(*history)

            yield watched


def _filmed(played: Playthrough, policy: Policy) -> Episodes:
    """Play to the end, and keep the start of the first episodes."""
    steps = min(played.rewards.shape[1], SHOWN_STEPS)
    starts = np.stack([shrunk(frame, PANEL) for frame in played.frames[:SHOWN]])
    frames = np.repeat(starts[:, None], steps + 1, axis=1)
    for playing in played.steps(policy):
        if played.now <= steps:
            for n in playing[playing < SHOWN]:
                frames[n, played.now] = shrunk(played.frames[n], PANEL)
    lengths = played.lengths[:SHOWN]
    return Episodes(
        frames,
        actions=played.actions[:SHOWN, :steps],
        rewards=played.rewards[:SHOWN, :steps],
        lengths=lengths.clip(max=steps + 1),
        ended=played.ended[:SHOWN] & (lengths <= steps + 1),
    )


def score_returns(rewards: np.ndarray | None) -> dict[str, Any]:
    """Give the mean total reward of episodes (N, T-1), and its standard error."""
    assert rewards is not None
    totals = rewards.sum(1, dtype=float)
    error = float(totals.std(ddof=1)) / math.sqrt(len(totals)) if len(totals) > 1 else None
    return {"reward": float(totals.mean()), "standard_error": error, "episodes": len(totals)}
