"""The `trainer` section, as plain data. Nothing that it names is imported here."""

import json
import os
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, PositiveInt, model_validator

from stove_pl.config.validation import Section, number_as_text

# Lightning's other spellings of our values.
PRECISIONS = {"32-true": "32", "bf16": "bf16-mixed", "16": "16-mixed", None: "32"}
WHOLE_PRECISIONS = ("64", "64-true", "16-true", "bf16-true")

# Arguments, and Lightning's callbacks, that cannot change the weights.
ONLOOKERS = {
    *("accelerator", "devices", "num_nodes", "strategy", "logger", "profiler", "log_every_n_steps", "default_root_dir"),
    *("enable_checkpointing", "enable_progress_bar", "enable_model_summary", "enable_autolog_hparams"),
    *("num_sanity_val_steps", "detect_anomaly", "inference_mode"),
}
ONLOOKING_CALLBACKS = {
    *("LearningRateMonitor", "ModelCheckpoint", "DeviceStatsMonitor"),
    *("TQDMProgressBar", "RichProgressBar", "ModelSummary", "RichModelSummary"),
}


def _precision(value: Any) -> Any:
    if (value := number_as_text(value)) in WHOLE_PRECISIONS:
        raise ValueError("coordinates and likelihoods must stay in float32; use '32', 'bf16-mixed' or '16-mixed'")
    return PRECISIONS.get(value, value) if isinstance(value, str | None) else value


def _devices(value: Any) -> Any:
    if value in ("auto", "-1", -1):
        return "auto"
    if isinstance(value, str) and "," in value:
        value = [index.strip() for index in value.split(",") if index.strip()]
    numbers = [str(number).removesuffix(".0") for number in (value if isinstance(value, list | tuple) else [value])]
    if value is not None and (not numbers or not all(map(str.isdecimal, numbers)) or value in (0, "0")):
        raise ValueError("give a count of at least 1, a list of GPU indices, or 'auto'")
    return value


class HardwareConfig(Section):
    accelerator: Literal["auto", "cpu", "cuda", "gpu", "mps"] = "auto"
    devices: Annotated[PositiveInt | list[int] | Literal["auto"] | None, BeforeValidator(_devices)] = None
    num_nodes: PositiveInt | None = None
    precision: Annotated[Literal["32", "bf16-mixed", "16-mixed"], BeforeValidator(_precision)] = "32"


class TrainerConfig(HardwareConfig):
    """All other keys are arguments of Lightning's Trainer, which `training/trainer_arguments.py` checks."""

    model_config = ConfigDict(extra="allow")

    @model_validator(mode="before")
    @classmethod
    def _plain(cls, settings: Any) -> Any:
        try:
            return json.loads(json.dumps(settings, default=os.fspath)) if isinstance(settings, dict) else settings
        except TypeError:
            raise ValueError(
                "the trainer section holds plain data, so that the run can store it; name an object as "
                "{'class_path': ..., 'init_args': {...}}, or pass it to a Trainer of your own"
            ) from None

    @property
    def arguments(self) -> dict[str, Any]:
        """Give the arguments beside the hardware. As for Lightning, null stands for the default."""
        return {name: value for name, value in (self.model_extra or {}).items() if value is not None}

    def decisive(self) -> dict[str, Any]:
        """Give the settings that can change the weights."""
        settings = {name: value for name, value in self.arguments.items() if name not in ONLOOKERS}
        callbacks = [c for c in as_list(settings.pop("callbacks", None)) if class_name(c) not in ONLOOKING_CALLBACKS]
        if settings.get("accumulate_grad_batches") == 1:
            del settings["accumulate_grad_batches"]
        return {"precision": self.precision, **settings, **({"callbacks": callbacks} if callbacks else {})}


def as_list(value: Any) -> list[Any]:
    """Give a list, since Lightning takes one callback, logger or plugin, or several."""
    return value if isinstance(value, list) else [] if value is None or isinstance(value, bool) else [value]


def class_name(described: Any) -> str:
    """Name the class of an object that is given by its `class_path`, without the module."""
    return str(described.get("class_path") if isinstance(described, dict) else described).rpartition(".")[2]
