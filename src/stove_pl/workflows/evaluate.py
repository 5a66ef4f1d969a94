"""`stove evaluate`: score a trained model."""

from pathlib import Path

from stove_pl.checkpoint import Checkpoint, locate
from stove_pl.config.schema import TrainerConfig
from stove_pl.config.validation import validate
from stove_pl.data import Videos, read_clips
from stove_pl.report.results import Results, summarise
from stove_pl.scoring import Sequences, score
from stove_pl.workflows.cluster import Cluster, launch, quiet_lightning


def evaluate(model: str | Path, data: str | Path | None = None, trainer: dict[str, object] | None = None) -> Results:
    """Score a model on all of a clips file, or on its own test set. `trainer` holds the settings of that name."""
    hardware = validate(TrainerConfig, trainer or {}, "trainer.")
    trained = Checkpoint.read(locate(model))
    sequences = Sequences(Videos(trained.config.data).test if data is None else read_clips(data))
    with quiet_lightning(), launch(cluster := Cluster(hardware)):
        trained.model.to(cluster.fabric.device)
        scores = score(trained.model, sequences, trained.config.data.linear_bound, cluster.rank, cluster.ranks)
    return summarise(trained, scores, "the test set" if data is None else Path(data).name)
