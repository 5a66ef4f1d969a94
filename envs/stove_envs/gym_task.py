"""A registered Gymnasium environment as a task."""

from contextlib import closing
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any

import gymnasium
import numpy as np
from pydantic import BeforeValidator

from stove_envs.failures import Blamed, EnvironmentFailure, blaming, own_place
from stove_envs.pixels import MOST_SYMBOLS, SMALLEST_SIDE, FrameFormat, Pixels, shows_images, without_devices
from stove_envs.plain_actions import PlainActions, plain_space
from stove_envs.scene import Episodes
from stove_envs.seeding import seedable
from stove_envs.tasks import RENDERED_AT_ONCE, random_episodes

RENDERED_SIZE = 64  # pixels on the longer side, unless `size` says otherwise


def _as_crop(crop: Any) -> tuple[int, ...]:
    parts = (crop.split(",") if crop else []) if isinstance(crop, str) else np.ravel(crop).tolist()
    texts = [str(part).strip() for part in parts]
    if len(texts) not in (0, 4) or not all(text.isdecimal() for text in texts) or 0 in map(int, texts[2:]):
        raise ValueError("crop must be X,Y,W,H: four whole numbers of pixels, with W and H above 0")
    return tuple(map(int, texts))


@dataclass(frozen=True, kw_only=True)
class GymTask:
    """This task is the registered Gymnasium environment `id`, which a fixed camera must see.

    It is rendered unless its observations are images.
    """

    id: str
    objects: int | None = None  # None leaves them to be counted in the frames
    options: dict[str, Any] = field(default_factory=dict)  # for `gymnasium.make`
    size: int | None = None  # the most pixels on the longer side
    crop: Annotated[tuple[int, ...], BeforeValidator(_as_crop)] = ()  # X, Y, W, H in the environment's own pixels

    def __post_init__(self) -> None:
        if ":" in self.id:  # Gymnasium would import the module, and a checkpoint must not make us import anything
            module, _, name = self.id.partition(":")
            raise ValueError(f"give the id '{name}' alone, and its module with --imports={module}")
        if self.objects is not None and self.objects < 1:
            raise ValueError(f"objects must be greater than 0, not {self.objects}")
        if self.size is not None and self.size < SMALLEST_SIDE:
            raise ValueError(f"size must be at least {SMALLEST_SIDE} pixels, not {self.size}")
        object.__setattr__(self, "crop", _as_crop(self.crop))
        self._format  # noqa: B018 - refuses an environment that does not suit

    @property
    def rendered(self) -> bool:
        """Tell whether the frames come from `render`, because the observations are not images."""
        return self._format.rendered

    def environment(self) -> gymnasium.Env[Any, Any]:
        """Make a new environment, with frames for observations, and actions that are whole numbers or flat vectors."""
        return Pixels(PlainActions(self._make(self.rendered), self.id), self._format)

    def episodes(self, count: int, length: int, rng: np.random.Generator) -> Episodes:
        """Record `count` episodes of up to `length` frames under random actions."""
        if not self.rendered:
            return random_episodes(self, count, length, rng)
        counts = [min(RENDERED_AT_ONCE, count - done) for done in range(0, count, RENDERED_AT_ONCE)]
        return Episodes.joined([random_episodes(self, some, length, rng) for some in counts])

    @cached_property
    def _format(self) -> FrameFormat:
        """Measure the first picture of an episode, since no space declares the size of a rendering."""
        with closing(self._make(rendered=False)) as environment:
            plain_space(environment.action_space, self.id)
            can_render = "rgb_array" in environment.metadata.get("render_modes", ())
            if shows_images(environment.observation_space):
                picture, _ = environment.reset(seed=0)
                if not (can_render and 0 < np.max(picture) <= MOST_SYMBOLS):  # MiniGrid declares 255 for its symbols
                    return FrameFormat(self.id, False, np.shape(picture), self.crop, self.size)
            if not can_render:
                raise ValueError(
                    f"the observations of {self.id} are not uint8 images (H, W) or (H, W, 3) with levels up to 255, "
                    "and it cannot be rendered; give it either, or the render mode 'rgb_array'"
                )
        with closing(self._make(rendered=True)) as environment, without_devices():
            environment.reset(seed=0)
            rendering: Any = environment.render()
        return FrameFormat(self.id, True, np.shape(rendering), self.crop, self.size or RENDERED_SIZE)

    def _make(self, rendered: bool) -> gymnasium.Env[Any, Any]:
        options = {"disable_env_checker": True, **self.options, **({"render_mode": "rgb_array"} if rendered else {})}
        try:
            with blaming(self.id, "make"), without_devices():
                return Blamed(seedable(gymnasium.make(self.id, **options)), self.id)
        except EnvironmentFailure as failure:
            cause = failure.__cause__
            if isinstance(cause, gymnasium.error.Error) and own_place(cause) is None:  # it knows no such id
                advice = "pass the module that registers it with --imports"
                raise ValueError(f"{str(cause).rstrip('.')}; {advice}") from cause
            raise
