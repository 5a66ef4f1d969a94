"""Reading presets, overlays and config files, and stacking them."""

import os
from collections.abc import Iterable, Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

import yaml

from stove_pl.config.schema import Config, flatten
from stove_pl.config.yaml_files import load_yaml, read_yaml
from stove_pl.errors import StoveError, missing_path, suggest
from stove_pl.formats.settings import upgrade

Preset = str | Path | Mapping[str, Any]

PARTS = ("data.scene", "model.baseline", "model.detector", "model.dynamics", "model.tracker")


def shipped(folder: str = "") -> dict[str, Path]:
    """The YAML files that come with the package, by name."""
    return {path.stem: path for path in sorted(Path(str(files("stove_pl.experiments")), folder).glob("*.yaml"))}


def find(name: str | Path, what: str = "preset", folder: str = "") -> Path:
    """A shipped file's name, or the path of the user's own."""
    path, known = Path(name).expanduser(), shipped(folder)
    if str(name) in known:
        return known[str(name)]
    if path.is_file():
        return path
    if path.suffix.lower() in (".yaml", ".yml"):
        raise missing_path("the file", path)
    if "=" in str(name):
        raise StoveError(f"unknown {what} '{name}'; a setting starts with two dashes: --{name}")
    raise StoveError(f"unknown {what} '{name}'; {suggest(str(name), known)}")


def as_yaml(config: Config) -> str:
    """Every setting, as a file that can be passed as a preset."""
    return yaml.safe_dump(config.model_dump(mode="json"), sort_keys=False)


def read_layers(presets: Iterable[Preset]) -> list[Mapping[str, Any]]:
    """The settings of each preset. One that `extends` a shipped one is preceded by it, unless it is there already."""
    layers: list[Mapping[str, Any]] = []
    stacked: set[Path] = set()

    def add(path: Path) -> None:
        stacked.add(path)
        settings = read_yaml(path)
        if (name := settings.pop("extends", None)) is not None:
            if (base := shipped().get(str(name))) is None:
                raise StoveError(f"{path} extends the unknown preset '{name}'; {suggest(str(name), shipped())}")
            if base not in stacked:
                add(base)
        layers.append(settings)

    for preset in presets:
        if isinstance(preset, Mapping):
            layers.append(preset)
        else:
            add(find(preset))
    return layers


def parse_value(text: str) -> Any:
    """A flag's value. Only null, booleans, numbers and brackets are read as YAML; other text stays as it is."""
    if text in ("None", "null"):
        return None
    try:
        value = load_yaml(text)
    except yaml.YAMLError:
        return text
    literal = isinstance(value, bool | int | float) and text.lower() == str(value).lower()
    return value if literal or text.startswith(("[", "{")) else text


def stack(layers: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """Merge settings, nested or with dotted keys; later layers win. Choosing another part drops the old options."""
    merged: dict[str, Any] = {}
    for layer in layers:
        flat = upgrade({key: value for key, value in flatten(dict(layer)).items() if value != {}})
        for key in [key for key, value in flat.items() if isinstance(value, str) and _has_init_args(key, flat)]:
            flat[f"{key}.class_path"] = flat.pop(key)  # --trainer.logger=CSVLogger --trainer.logger.init_args.name=a
        for part in PARTS:
            if isinstance(flat.get(part), str):
                flat[f"{part}.name"] = flat.pop(part)
        for choice in (*(f"{part}.name" for part in PARTS), *(key for key in flat if key.endswith(".class_path"))):
            if choice in flat and flat[choice] != merged.get(choice, flat[choice]):
                chosen = choice.rpartition(".")[0]
                merged = {key: value for key, value in merged.items() if not key.startswith(f"{chosen}.")}
        for key in [key for key in flat if key.endswith(".steps")]:  # they are exact, unless this layer says otherwise
            merged.pop(key.removesuffix("steps") + "full_frames", None)
        for key, value in flat.items():
            merged = {k: v for k, v in merged.items() if not k.startswith(f"{key}.") and not key.startswith(f"{k}.")}
            merged[key] = value
    return nest(merged)


def _has_init_args(key: str, flat: Mapping[str, Any]) -> bool:
    return any(other.startswith(f"{key}.init_args.") for other in flat)


def nest(flat: Mapping[str, Any]) -> dict[str, Any]:
    nested: dict[str, Any] = {}
    for key, value in flat.items():
        *groups, name = key.split(".")
        group = nested
        for parent in groups:
            group = group.setdefault(parent, {})
        group[name] = os.fspath(value) if isinstance(value, os.PathLike) else value
    return nested
