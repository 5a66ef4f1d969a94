"""Reading YAML, with an error of one line for whatever is wrong with it."""

from collections.abc import Hashable
from pathlib import Path
from typing import Any

import yaml

from stove_pl.errors import StoveError, first_line

LARGEST_FILE, DEEPEST, MOST_VALUES = 2**20, 32, 100_000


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
        """Aliases can make a small file endless, so the values are counted as they will be used."""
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
    """Raises only `YAMLError`."""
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
