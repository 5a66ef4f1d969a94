"""The checks of settings that need no part's code, and so are over before torch could have been imported."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any

from pydantic import Field, create_model

from stove_pl.config.limits import check_settings
from stove_pl.config.presets import Preset, read_layers, stack
from stove_pl.config.schema import CommaSeparated, Config, StageConfig, flatten
from stove_pl.config.stages import SECTIONS
from stove_pl.config.validation import Section, validate
from stove_pl.errors import StoveError, suggest

DEFAULT_PARTS = {"model.detector": "glimpse", "model.dynamics": "pair", "model.tracker": "link"}
# The catalogues that hold these classes import torch. A test holds the names to theirs.
BUILT_IN = {
    "stage": (*SECTIONS, "laws"),
    "model.baseline": ("linear", "supervised", "vrnn", "ddpae", "sqair"),
    "model.detector": ("glimpse", "lstm"),
    "model.dynamics": ("pair", "graph", "plain", "rules", "mechanism"),
    "model.tracker": ("link", "fit", "match", "shapes", "table", "auto", "regions", "moments"),
}
FIXED_POLICIES = ("simulator", "random", "rest")  # which `stove plan` takes in place of a model


class Choices(Section):
    """These settings decide which others there are."""

    imports: Annotated[tuple[str, ...], CommaSeparated] = ()
    stages: Annotated[tuple[str, ...], CommaSeparated] = ()


def stacked(presets: Iterable[Preset]) -> tuple[dict[str, Any], Choices]:
    """Give the nested settings of some presets, files and mappings, and the choices among them."""
    settings = stack([DEFAULT_PARTS, *read_layers(presets)])
    return settings, validate(Choices, {name: settings[name] for name in Choices.model_fields if name in settings})


def validated(settings: dict[str, Any], sections: Mapping[str, type[StageConfig]]) -> Config:
    """Check the names, types, ranges and limits of the settings, with a section for each of some stages."""
    fields: dict[str, Any] = {name: (field.annotation, field) for name, field in Config.model_fields.items()}
    fields |= {name: (section, Field(default={}, validate_default=True)) for name, section in sections.items()}
    config = Config.model_construct(**dict(validate(create_model("Settings", __base__=Section, **fields), settings)))
    check_settings(flatten(config.model_dump(mode="json")))
    return config


def check_name(what: str, name: str, known: Iterable[str]) -> None:
    if name not in known:
        own = "for one of your own, import its module or pass --imports=MODULE"
        raise StoveError(f"unknown {what} '{name}'; {suggest(name, known)} ({own})")


def built_in_config(presets: Iterable[Preset]) -> Config | None:
    """Check a config as far as its names tell. Give None if it imports modules, which may add any name."""
    settings, choices = stacked(presets)
    if choices.imports:
        return None
    for stage in choices.stages:
        check_name("stage", stage, BUILT_IN["stage"])
    config = validated(settings, SECTIONS)
    for role in ("baseline", "detector", "dynamics", "tracker"):
        if (part := getattr(config.model, role)) is not None:
            check_name(f"model.{role}", part.name, BUILT_IN[f"model.{role}"])
    return config
