"""From presets and flags to a checked config."""

import logging
from pathlib import Path
from typing import Any

from stove_pl.baselines.catalogue import BASELINES
from stove_pl.config.checking import Choices, stacked, validated
from stove_pl.config.presets import Preset
from stove_pl.config.registry import import_modules
from stove_pl.config.schema import Config, Part
from stove_pl.config.stages import SECTIONS
from stove_pl.data.cutting import check_cuts
from stove_pl.data.scenes import SCENES, check_room
from stove_pl.errors import StoveError
from stove_pl.models.catalogue import DETECTORS, DYNAMICS, TRACKERS, tracker_class
from stove_pl.modules.catalogue import gradient_stages, stage_class, trained_parts
from stove_pl.perception.fitting.tracker import FitTracker
from stove_pl.perception.footage.tracker import MOST_POINTS, MatchTracker
from stove_pl.perception.shapes.tracker import ShapeTracker
from stove_pl.perception.table_tracker import TableTracker
from stove_pl.training.checks import check_stages, checked_for_games
from stove_pl.training.trainer_arguments import plain_arguments

LINK_STAGES = ("discover", "sharpen")
log = logging.getLogger(__name__)


def configure(*presets: Preset, **settings: Any) -> Config:
    """Stack presets, YAML files and mappings from left to right, then `settings`. Keys are nested or dotted."""
    config = _with_suitable_tracker(_validated(*stacked([*presets, settings])))
    config, online = checked_for_games(config), config.control.method == "online"
    if not online:
        check_stages(config)
    _check_video(config)
    plain_arguments(config.trainer)
    data = config.data
    if data.scene is not None:
        if not online:  # which stores no frames
            check_room(data)
        data = data.model_copy(update={"scene": SCENES.complete(data.scene)})
    paths = {name: _absolute(path) for name in ("path", "background") if (path := getattr(data, name))}
    data = data.model_copy(update={**paths, "extra": tuple(map(_absolute, data.extra))})
    parts = {
        "baseline": config.model.baseline and BASELINES.complete(config.model.baseline),
        "detector": DETECTORS.complete(config.model.detector),
        "dynamics": DYNAMICS.complete(config.model.dynamics),
        "tracker": TRACKERS.complete(config.model.tracker),
    }
    return config.model_copy(update={"data": data}).with_model(**parts)


def _validated(settings: dict[str, Any], choices: Choices) -> Config:
    """Validate the settings. The user's modules come first, since their stages bring settings of their own."""
    import_modules(choices.imports)
    for name in choices.stages:
        stage_class(name)
    named = {*choices.stages, *settings}
    own = {name: stage.Settings for name, stage in sorted(gradient_stages().items()) if name in named}
    return validated(settings, SECTIONS | own)


def _with_suitable_tracker(config: Config) -> Config:
    """Let a preset's tracker `fit` give way to `link`, where the user chose something that only that one works with."""
    model, stages = config.model, config.stages
    TRACKERS.complete(model.tracker)  # refuses wrong options, also of a tracker that gives way
    kind = tracker_class(model)
    if not issubclass(kind, FitTracker | MatchTracker | ShapeTracker | TableTracker):
        return config
    obstacles = {
        "a baseline": model.baseline is not None,
        "this detector": model.detector.name != "glimpse",
        "this observation model": model.observation != "sprite" or model.sprite.shape_code > 0,
        "this dynamics": not getattr(DYNAMICS.factory(model.dynamics), "takes_absent", False),
        "these stages": bool({"detector", "reward"} & trained_parts(stages)),
    }
    tracker = model.tracker
    if not kind.uses:
        stages = tuple(name for name in stages if name != "layers")
    if obstacle := next((name for name, applies in obstacles.items() if applies), None):
        if not kind.uses:
            raise StoveError(f"the tracker '{tracker.name}' does not work with {obstacle}; leave out one of the two")
        log.warning("The tracker 'fit' does not work with %s; using 'link', for objects that never hide.", obstacle)
        tracker = Part(name="link")
        stages = tuple(dict.fromkeys(n for name in stages for n in (LINK_STAGES if name == "layers" else [name])))
    elif config.data.objects is not None:
        tracker = tracker.model_copy(update={"most": config.data.objects})
    return config.model_copy(update={"stages": stages}).with_model(tracker=tracker)


def _check_video(config: Config) -> None:
    data = config.data
    check_cuts(data.video)
    if data.path is None and (given := data.video.model_dump(exclude_defaults=True)):
        name = next(iter(given))
        other = ", or set the scene's frames with --data.length" * (name == "length")
        raise StoveError(f"--{name} cuts a video; give one as --data.path=VIDEO{other}")
    if len(data.points) % 3 or len(data.points) > 3 * MOST_POINTS:
        raise StoveError(f"data.points has {len(data.points)} numbers; give X,Y,FRAME for up to {MOST_POINTS} objects")
    if data.points and config.model.tracker.name not in ("auto", "match", "table"):
        raise StoveError("--point needs the tracker 'match'; train the preset 'video', with its own parts")


def _absolute(path: str) -> str:
    return str(Path(path).expanduser().absolute())
