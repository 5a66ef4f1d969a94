"""Checking settings against a schema, with errors of one line."""

from collections.abc import Iterator
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, ValidationInfo, field_validator

from stove_pl.errors import BadValue, StoveError, suggest


def number_as_text(value: Any) -> Any:
    return str(value) if isinstance(value, int) and not isinstance(value, bool) else value


Text = Annotated[str, BeforeValidator(number_as_text)]


class Section(BaseModel):
    """A section is immutable. Text is converted where that loses nothing: `2e-4` to a float, `32.0` to an integer."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, protected_namespaces=())

    @field_validator("*", mode="before")
    @classmethod
    def _booleans_are_not_numbers(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, bool) and cls.model_fields[info.field_name or ""].annotation in (int, float):
            raise ValueError("input should be a number")
        return value


SectionType = TypeVar("SectionType", bound=Section)


def validate(schema: type[SectionType], values: dict[str, Any], prefix: str = "", file: object = None) -> SectionType:
    """Build `schema` from `values`, whose dotted keys start with `prefix` for the user. No flag sets a `file`'s."""
    try:
        return schema.model_validate(values)
    except ValidationError as error:
        problem = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    key, value = prefix + ".".join(map(str, problem["loc"])), problem["input"]
    if problem["type"] == "extra_forbidden":
        while isinstance(value, dict) and value:
            name, value = next(iter(value.items()))
            key += f".{name}"
        raise StoveError(f"unknown setting '{key}'; {_nearest_key(key, list(_keys(schema, prefix)))}")
    if problem["type"] == "missing":
        remedy = f"pass --{key}=VALUE" if file is None else f"add a line '{key}: {_example(schema, key)}' to {file}"
        raise StoveError(f"the setting '{key}' is missing; {remedy}")
    if problem["type"] == "model_type":
        keys = [name for name in _keys(schema, prefix) if name.startswith(f"{key}.")]
        raise StoveError(f"'{key}' is a group of settings, not a value; set one of {', '.join(keys)}")
    message = problem["msg"].removeprefix("Value error, ")
    if not problem["loc"] or (problem["type"] == "value_error" and key in ("data", "trainer")):
        raise StoveError(message)
    if problem["type"] == "literal_error":
        choices = [choice.strip("' ") for choice in problem["ctx"]["expected"].replace(" or ", ", ").split(",")]
        raise BadValue(f"{key} cannot be {value!r}; {suggest(str(value), choices)}")
    raise BadValue(f"{key} cannot be {value!r}: {message[0].lower()}{message[1:]}")


def _example(schema: type[BaseModel], key: str) -> str:
    field = schema.model_fields.get(key)
    return field.examples[0] if field and field.examples else "..."


def _nearest_key(key: str, keys: list[str]) -> str:
    if same_name := [known for known in keys if known.endswith(f".{key}")]:
        return f"did you mean {' or '.join(map(repr, same_name))}?"
    advice = suggest(key, keys)
    return "docs/reference/configuration.md lists all settings" if len(advice) > 200 else advice


def _keys(schema: type[BaseModel], prefix: str) -> Iterator[str]:
    for name, field in schema.model_fields.items():
        kinds = get_args(field.annotation) or (field.annotation,)
        if sections := [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)]:
            yield from _keys(sections[0], f"{prefix}{name}.")
        else:
            yield prefix + name
