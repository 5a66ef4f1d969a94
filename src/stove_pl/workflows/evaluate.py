"""`stove evaluate`: score a trained model."""

from pathlib import Path

from stove_pl.checkpoint import Checkpoint, locate
from stove_pl.config.schema import LongRunConfig, TrainerConfig
from stove_pl.config.validation import validate
from stove_pl.data import Videos, read_clips
from stove_pl.data.scenes import SCENES
from stove_pl.long_run import long_run
from stove_pl.report.results import Results, summarise
from stove_pl.scoring import Scorer
from stove_pl.sequences import Sequences
from stove_pl.workflows.cluster import Cluster, launch, quiet_lightning


def evaluate(
    model: str | Path,
    data: str | Path | None = None,
    *,
    frames: int | None = None,
    sequences: int | None = None,
    trainer: dict[str, object] | None = None,
) -> Results:
    """Score a model on all of a clips file, or on its own test set.

    `frames` and `sequences` replace the model's `long_run` settings; `trainer` holds the settings of that name.
    """
    hardware = validate(TrainerConfig, trainer or {}, "trainer.")
    trained = Checkpoint.read(locate(model))
    asked = {name: value for name, value in {"frames": frames, "sequences": sequences}.items() if value is not None}
    settings = validate(LongRunConfig, trained.config.long_run.model_dump() | asked)
    trained.config = trained.config.model_copy(update={"long_run": settings})
    test = Sequences(Videos(trained.config.data).test if data is None else read_clips(data))
    with quiet_lightning(), launch(cluster := Cluster(hardware)):
        return assess(trained, test, cluster, None if data is None else Path(data).name)


def assess(trained: Checkpoint, test: Sequences, cluster: Cluster, file: str | None = None) -> Results:
    """On all ranks. `file` names clips other than the model's own test set."""
    model, config = trained.model.to(cluster.fabric.device), trained.config
    scores = Scorer(model, test, thorough=True).score(cluster.rank, cluster.ranks)
    scene = SCENES.build(config.data.scene) if config.data.scene and not (file or config.data.path) else None
    run = cluster.first(lambda: long_run(model, test, scene, config.long_run))
    return summarise(trained, scores, run, file or "the test set")
