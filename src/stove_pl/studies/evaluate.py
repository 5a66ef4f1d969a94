"""`stove evaluate`: score a trained model."""

from pathlib import Path

from stove_pl.config.schema import GIVEN, LongRunConfig
from stove_pl.config.trainer import HardwareConfig
from stove_pl.config.validation import validate
from stove_pl.data import Videos, read_clips
from stove_pl.evaluation.protocol import Sequences
from stove_pl.evaluation.results import Results, assess
from stove_pl.models import VideoModel
from stove_pl.modules.catalogue import all_stages, stage_class
from stove_pl.runtime.cluster import Cluster, launch, quiet_lightning
from stove_pl.runtime.threads import threads
from stove_pl.training.checkpoint import load, provenance_of
from stove_pl.training.resizing import resized


def evaluate(
    model: str | Path | VideoModel,
    data: str | Path | None = None,
    *,
    frames: int | None = None,
    sequences: int | None = None,
    trainer: dict[str, object] | None = None,
    given: int = GIVEN,
    horizon: int | None = None,
    objects: int | None = None,
    size: int | None = None,
) -> Results:
    """Score a model, or what `load` takes, on all of a clips file or on its own test set.

    `frames` and `sequences` replace the model's `long_run` settings; `trainer` holds the hardware settings of that
    name. `given` frames are shown, and errors are summed over `horizon` more. `objects` and `size` are those of `load`.
    """
    hardware = validate(HardwareConfig, trainer or {}, "trainer.")
    scored = resized(model if isinstance(model, VideoModel) else load(model), objects, size)
    config, home = provenance_of(scored).config, scored.device
    asked = {name: value for name, value in {"frames": frames, "sequences": sequences}.items() if value is not None}
    config = config.model_copy(update={"long_run": validate(LongRunConfig, config.long_run.model_dump() | asked)})
    test = Sequences(Videos(config.data).test if data is None else read_clips(data), given, horizon)
    wide = any(stage_class(name).wide for name in config.stages if name in all_stages())
    with (
        quiet_lightning(),
        launch(cluster := Cluster(hardware)),
        scored.inference(),
        threads(cluster.cores if wide else 1),
    ):
        try:
            test = test.detected(scored.to(cluster.fabric.device))
            return assess(scored, config, test, cluster, None if data is None else Path(data).name)
        finally:
            scored.to(home)
