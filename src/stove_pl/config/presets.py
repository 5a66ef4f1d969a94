"""Reading presets, overlays and config files, and stacking them."""

import os
from collections.abc import Hashable, Iterable, Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

import yaml

from stove_pl.config.schema import Config, flatten
from stove_pl.errors import StoveError, first_line, missing_path, suggest
from stove_pl.formats.settings import upgrade

Preset = str | Path | Mapping[str, Any]

PARTS = ("data.scene", "model.baseline", "model.detector", "model.dynamics", "model.tracker")
LARGEST_FILE, DEEPEST, MOST_VALUES = 2**20, 32, 100_000


def shipped(folder: str = "") -> dict[str, Path]:
    """Give the YAML files that come with the package, by name."""
    return {path.stem: path for path in sorted(Path(str(files("stove_pl.experiments")), folder).glob("*.yaml"))}


def find(name: str | Path, what: str = "preset", folder: str = "") -> Path:
    """Find a shipped file by its name, or the user's own by its path."""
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
    """Write out every setting, as a file that can be passed as a preset."""
    return yaml.safe_dump(config.model_dump(mode="json"), sort_keys=False)


def read_layers(presets: Iterable[Preset]) -> list[Mapping[str, Any]]:
    """Read each preset's settings. One that `extends` a shipped one is preceded by it, unless it is there already."""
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
    """Parse a flag's value. Only null, booleans, numbers and brackets are read as YAML; other text stays as it is."""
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
        for key, value in list(flat.items()):  # --trainer.logger=CSVLogger --trainer.logger.init_args.name=a
            if isinstance(value, str) and any(other.startswith(f"{key}.init_args.") for other in flat):
                flat[f"{key}.class_path"] = flat.pop(key)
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


def nest(flat: Mapping[str, Any]) -> dict[str, Any]:
    nested: dict[str, Any] = {}
    for key, value in flat.items():
        *groups, name = key.split(".")
        group = nested
        for parent in groups:
            group = group.setdefault(parent, {})
        group[name] = os.fspath(value) if isinstance(value, os.PathLike) else value
    return nested


class _Loader(yaml.SafeLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        seen = set()
        for key in (key for key, _ in node.value if isinstance(key, yaml.ScalarNode)):
            if key.value in seen:
                raise _problem(f"'{key.value}' is given twice", key)
            seen.add(key.value)
        return super().construct_mapping(node, deep)

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        try:
            return super().construct_object(node, deep)
        except ValueError as error:  # a date that does not exist, or a number of thousands of digits
            raise _problem(f"{first_line(error)}; put quotes around the value if it is text", node) from None

    def construct_document(self, node: yaml.Node) -> Any:
        """Count the values as they will be used, since aliases can make a small file endless."""
        level, values = [node], 0
        for _ in range(DEEPEST):
            level = [child for parent in level for child in _children(parent)]
            if (values := values + sum(len(_children(child)) + 1 for child in level)) > MOST_VALUES:
                break
        if level:
            raise _problem(f"it refers to itself, or has over {DEEPEST} levels or {MOST_VALUES:,} values", node)
        return super().construct_document(node)


def _children(node: yaml.Node) -> list[yaml.Node]:
    if isinstance(node, yaml.MappingNode):
        return [part for pair in node.value for part in pair]
    return node.value if isinstance(node, yaml.SequenceNode) else []


def _problem(text: str, node: yaml.Node) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=text, problem_mark=node.start_mark)


def load_yaml(content: str | bytes) -> Any:
    """Parse YAML, and raise only `YAMLError`."""
    try:
        return yaml.load(content, _Loader)
    except RecursionError:
        raise yaml.MarkedYAMLError(problem=f"it has over {DEEPEST} levels; check its brackets") from None


def read_yaml(path: Path) -> dict[str, Any]:
    """Read a mapping, in UTF-8 or UTF-16, with or without a byte order mark."""
    try:
        if path.stat().st_size > LARGEST_FILE:
            raise StoveError(f"{path} is larger than the limit of 1 MiB for settings; give a YAML file")
        content = load_yaml(path.read_bytes())
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise StoveError(f"{path}{line} is not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, OSError) as error:
        raise StoveError(f"cannot read {path} ({first_line(error)}); it must be a YAML file in UTF-8") from None
    if not isinstance(content, dict | None):
        raise StoveError(f"{path} must hold 'key: value' lines, not a {type(content).__name__}")
    return content or {}
