"""The scenes that a config can choose from, and clips generated from them."""

import inspect
import math
from pathlib import Path
from typing import Any

import numpy as np

import stove_envs as envs
from stove_pl.config.limits import MOST_BYTES
from stove_pl.config.registry import Registry
from stove_pl.config.schema import DataConfig, Part
from stove_pl.data.cache import Spool, cached, code_digest
from stove_pl.data.clips import Clips
from stove_pl.errors import StoveError
from stove_pl.formats.settings import LATER_OPTIONS
from stove_pl.runtime.files import digest, file_digest

SCENES = Registry[envs.Scene](
    "data.scene",
    avoidance=envs.Avoidance,
    billiards=envs.Billiards,
    gravity=envs.Gravity,
    gym=envs.GymTask,
    sprites=envs.Sprites,
    layered=envs.LayeredBalls,
    curtain=envs.Curtain,
    pendulum=envs.Pendulum,
    tethered=envs.Tethered,
    charges=envs.Charges,
    table=envs.Table,
    filmed=envs.Filmed,
    arcade=envs.Arcade,
    push=envs.Push,
    blocks=envs.Blocks,
    **{"double-pendulum": envs.DoublePendulum},
)
register_scene = SCENES.register
"""The class decorator `@register_scene(name)` lets a config choose a `stove_envs.Scene` as `data.scene`."""

SPLITS = ("train", "validation", "test")
CLIPS_AT_ONCE = 1000


def cached_split(data: DataConfig, split: str) -> Clips:
    """Give one split of a config's scene, which is simulated only once."""
    scene = data.scene
    assert scene is not None
    recipe = (split, getattr(data, split), data.length, data.seed)
    key = [scene_digest(scene), scene_code(scene), recipe]
    return Clips(**cached("scene", key, lambda: generate(scene, *recipe).arrays))


def generate(scene: Part, split: str, count: int, length: int, seed: int) -> Clips:
    """Simulate clips. Each split of a seed has a random stream of its own."""
    simulator = SCENES.build(scene)
    rng = np.random.default_rng([seed, SPLITS.index(split)])
    spool, parts = Spool(), []
    for done in range(0, count, CLIPS_AT_ONCE):
        with SCENES.blaming(scene):
            episodes = simulator.episodes(min(CLIPS_AT_ONCE, count - done), length, rng)
        parts.append(Clips.checked(f"data.scene '{scene.name}'", **vars(episodes)).arrays)
        _check_bytes(split, count, length, parts[-1]["frames"][0, 0].size)
        if count <= CLIPS_AT_ONCE:
            return Clips(**parts[0])
        spool.append(frames := parts[-1].pop("frames"))
    others = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return Clips(spool.mapped((len(others["lengths"]), *frames.shape[1:])), **others)


def check_room(data: DataConfig) -> None:
    """Refuse options that the scene does not take, and clips beyond the limit, before any are simulated."""
    assert data.scene is not None
    scene, pixels = SCENES.build(data.scene), 0
    if isinstance(scene, envs.BallScene):
        pixels = scene.resolution**2 * np.shape(scene.colours)[-1]
    elif isinstance(scene, envs.Blocks | envs.DoublePendulum):
        pixels = 3 * scene.resolution**2
    elif isinstance(scene, envs.Task):
        with scene.environment() as environment:
            pixels = math.prod(environment.observation_space.shape or ())
    split = max(SPLITS, key=lambda split: getattr(data, split))
    _check_bytes(split, getattr(data, split), data.length, pixels)


def _check_bytes(split: str, count: int, length: int, pixels: int) -> None:
    if count * length * pixels > MOST_BYTES:
        raise StoveError(
            f"{count:,} clips of {length:,} frames would pass the limit of {MOST_BYTES >> 30} GiB; "
            f"lower data.{split}, data.length or the resolution"
        )


def scene_digest(scene: Part) -> str:
    """Name a scene and its options. A user's own scene or environment gets a new name when its file is edited.

    Run folders are known by it, so it must outlast our own releases. Caches add `scene_code`.
    """
    options = SCENES.complete(scene).model_dump()
    later = LATER_OPTIONS.get(scene.name, {})
    key: list[object] = [{name: value for name, value in options.items() if (name, value) not in later.items()}]
    module = inspect.getmodule(_definition(scene))
    source = getattr(module, "__file__", None)
    if module and source and not module.__name__.startswith("stove_envs."):
        key.append(file_digest(Path(source)))
    return digest(key)


def scene_code(scene: Part) -> str:
    """Name the code that makes a scene's clips."""
    return code_digest(Path(inspect.getfile(envs.Gravity)).parent, Path(__file__), _definition(scene))


def _definition(scene: Part) -> Any:
    built = SCENES.build(scene)
    return type(built.environment().unwrapped) if isinstance(built, envs.GymTask) else SCENES.factories[scene.name]
