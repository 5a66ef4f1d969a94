"""`stove train`: start a run, continue it, or report a finished one."""

import logging
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stove_pl.config.presets import Preset
from stove_pl.config.schema import Config
from stove_pl.data import Videos
from stove_pl.errors import Stopped, StoveError, missing_path
from stove_pl.evaluation.results import Results
from stove_pl.models import VideoModel
from stove_pl.runtime.checkpoints import locate, saved_steps
from stove_pl.runtime.cluster import Cluster, launch, quiet_lightning
from stove_pl.runtime.files import file_digest
from stove_pl.runtime.signals import StopRequest, requeue, sweep_trial
from stove_pl.training.checkpoint import load
from stove_pl.training.choice import for_one_event, with_chosen_tracker
from stove_pl.training.configure import configure
from stove_pl.training.run_folder import RunFolder, read_run_record
from stove_pl.training.session import Session

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Run:
    """This is a finished run. It can be passed wherever a run folder's path can."""

    folder: Path
    results: Results  # as in results.json

    @property
    def model(self) -> VideoModel:
        return load(self.folder)

    def __fspath__(self) -> str:
        return str(self.folder)


def train(*presets: Preset, out: str | Path | None = None, **settings: Any) -> Run:
    """Train as `stove train` does. `presets` and `settings` are those of `configure`, and `out` is the run folder."""
    config = configure(*presets, **settings)
    if config.control.method == "ppo":
        raise StoveError("PPO learns no model of the video; run it with 'stove control' instead of 'stove train'")
    if config.control.method == "online":
        raise StoveError("the overlay 'online' learns by acting; run it with 'stove control' instead of 'stove train'")
    with StopRequest() as stop, stop.at_once("while the videos were prepared"):
        config = config if _holds_frames_out(out) else for_one_event(config, Videos(config.data))
        videos = Videos(config.data)
        config = with_chosen_tracker(config, videos)
    identity = run_identity(config, videos)
    folder = RunFolder.at(out, run_names(presets), identity, config.init)
    if (results := folder.finished()) is not None:
        if folder.is_whole():
            log.info("%s has finished already; pass another --out or --seed to train again.", folder.path)
            return Run(folder.path, results)
        if not saved_steps(folder.path):
            raise StoveError(
                f"{folder.model} is missing or cut short, and no checkpoint is left to restore it from; "
                f"copy it again, or delete {folder.results} to train anew"
            )
        log.warning("%s is missing or cut short; restoring it from the run's last checkpoint.", folder.model)

    with quiet_lightning(), StopRequest() as stop:
        cluster = Cluster(config.trainer)
        for stage in config.sections():
            if (batch := stage.batch_size) % (ranks := cluster.ranks):
                raise StoveError(f"{stage.name}.batch_size ({batch}) is global; make it a multiple of {ranks} ranks")
        session = Session(config, videos, folder, cluster, stop)
        try:
            with launch(cluster), ExitStack() as cleanup:
                return Run(folder.path, session.run(cleanup))
        except Stopped as stopped:
            stopped.requeued = requeue(stopped.signal_number, ask=cluster.rank == 0)
            raise


def _holds_frames_out(folder: str | Path | None) -> bool:
    """Tell whether a folder has a run that began with its frames split. It goes on so."""
    record = Path(folder or "").expanduser() / "run.json"
    return bool(folder) and record.exists() and read_run_record(record)["settings"].get("data.hold_out") is not False


def run_identity(config: Config, videos: Videos) -> dict[str, Any]:
    """Give the training settings, with files known by their content rather than by their paths."""
    identity = config.training_settings()
    del identity["data.path"], identity["data.extra"]
    if (background := config.data.background) is not None:
        if not Path(background).is_file():
            raise missing_path("the background", Path(background))
        identity["data.background"] = file_digest(Path(background))
    return identity | {"init": config.init and file_digest(locate(config.init)), "data digest": videos.digest}


def run_names(presets: tuple[Preset, ...]) -> list[str]:
    """Give the start of a run folder's name. Trials of a W&B sweep may repeat settings, so each adds its id."""
    names = [Path(preset).stem for preset in presets if not isinstance(preset, Mapping)]
    return [*names, trial] if (trial := sweep_trial()) else names
