"""`stove evaluate`: score a trained model."""

import logging
from pathlib import Path

from stove_pl.config.limits import check_settings
from stove_pl.config.schema import GIVEN, LongRunConfig, flatten
from stove_pl.config.trainer import HardwareConfig
from stove_pl.config.validation import validate
from stove_pl.data import Clips, read_clips
from stove_pl.data.clips_file import is_clips_file, read_recording
from stove_pl.data.for_models import read_for, sources_for
from stove_pl.data.readers.source import Selection
from stove_pl.data.recording import Recording
from stove_pl.errors import StoveError
from stove_pl.evaluation.protocol import Sequences
from stove_pl.evaluation.results import Results, assess
from stove_pl.evaluation.scoring import Scorer
from stove_pl.models import VideoModel
from stove_pl.modules.catalogue import any_wide
from stove_pl.perception.counting import warn
from stove_pl.runtime.cluster import Cluster, launch, quiet_lightning
from stove_pl.runtime.tuning import threads
from stove_pl.training.checkpoint import load, own_videos, provenance_of
from stove_pl.training.resizing import resized

log = logging.getLogger(__name__)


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
    """Score a model, or what `load` takes, on all of a clips file or a video, or on its own test set.

    `frames` and `sequences` replace the model's `long_run` settings; `trainer` holds the hardware settings of that
    name. `given` frames are shown, and errors are summed over `horizon` more. `objects` and `size` are those of `load`.
    The result has the entries of a run's results.json.
    """
    hardware = validate(HardwareConfig, trainer or {}, "trainer.")
    scored = resized(model if isinstance(model, VideoModel) else load(model), objects, size)
    config, home = provenance_of(scored).config, scored.device
    asked = {name: value for name, value in {"frames": frames, "sequences": sequences}.items() if value is not None}
    config = config.model_copy(update={"long_run": validate(LongRunConfig, config.long_run.model_dump() | asked)})
    check_settings(flatten({"long_run": config.long_run.model_dump(), "trainer": hardware.model_dump()}))
    clips = own_videos(scored).test if data is None else _clips_for(scored, Path(data))
    is_as_trained = data is None and (given, horizon) == (GIVEN, None)
    test = Sequences.fitting(clips) if is_as_trained else Sequences(clips, given, horizon)
    with (
        quiet_lightning(),
        launch(cluster := Cluster(hardware)),
        scored.inference(),
        threads(cluster.cores if any_wide(config.stages) else 1),
    ):
        log.info("Scoring on %s.", cluster.summary)
        try:
            test = test.detected(scored.to(cluster.device))
            scores = Scorer(scored, test, thorough=True).score(cluster.rank, cluster.ranks)
            name = None if data is None else Path(data).name
            results = cluster.first(lambda: assess(scored, config, test, scores, name))
        finally:
            scored.to(home)
    if cluster.rank == 0:
        warn(test.miscount(scored))
    return results


def _clips_for(model: VideoModel, path: Path) -> Clips:
    """Read clips for a model. A file stays as it is, unless it was imported at another rate or size."""
    if not model.reads_tables and is_clips_file(path):
        clips, recording, own = read_clips(path), read_recording(path), Recording.of(model)
        if recording is None:
            return clips
        is_resized = recording.framing.source == own.framing.source and recording.framing.size != own.framing.size
        if not (is_resized or recording.framing.is_table or recording.timing.differs_from(own.timing)):
            return clips
    if (sources := sources_for(model, path))[0].is_table and not model.reads_tables:
        raise StoveError(
            f"{path} is a table, and this model is scored on frames; give the video, or use 'stove predict'"
        )
    clips, _, notes = read_for(model, sources, Selection())
    for note in notes:
        log.info("%s.", note)
    return clips
