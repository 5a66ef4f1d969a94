"""`stove control`: learn to act in a task, with a model or with PPO, and record reward against samples."""

import logging
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from stove_envs import GymTask, Task
from stove_pl.config.presets import Preset
from stove_pl.config.schema import Config
from stove_pl.config.trainer import HardwareConfig
from stove_pl.control.arena import EVALUATION, Arena, score_returns
from stove_pl.control.learner import Learner
from stove_pl.control.online import OnlineLearner
from stove_pl.control.players import baseline_player
from stove_pl.control.ppo_learner import PPOLearner
from stove_pl.control.refitting import ModelLearner
from stove_pl.control.tasks import capabilities, episode_steps, task_of
from stove_pl.data import Videos
from stove_pl.data.cache import cached, code_digest
from stove_pl.data.scenes import scene_code, scene_digest
from stove_pl.errors import Stopped, StoveError
from stove_pl.evaluation.results import RESULTS_FORMAT, Results
from stove_pl.loggers.metrics_file import MetricsFile
from stove_pl.loggers.wandb_run import WandbRun
from stove_pl.runtime.cluster import Cluster, quiet_lightning
from stove_pl.runtime.devices import count_devices
from stove_pl.runtime.files import digest, file_digest, write_json, write_text
from stove_pl.runtime.signals import StopRequest
from stove_pl.training.configure import configure
from stove_pl.training.run_folder import RunFolder
from stove_pl.training.train import Run, run_identity, run_names

LEARNERS: dict[str, Callable[..., Learner]] = {"model": ModelLearner, "online": OnlineLearner, "ppo": PPOLearner}
log = logging.getLogger(__name__)


def control(*presets: Preset, out: str | Path | None = None, **settings: Any) -> Run:
    """Start the run, continue it after its last whole round, or report a finished one."""
    config = configure(*presets, **settings)
    task, identity = task_of(config.data), _identity(config)
    if count_devices(config.trainer) * (config.trainer.num_nodes or 1) > 1:
        raise StoveError("'stove control' runs on one device; leave out trainer.devices and trainer.num_nodes")
    folder = RunFolder.at(out, ["control", *run_names(presets)], identity, config.init)
    is_online = config.control.method == "online"
    if is_online:
        folder.extend("control.samples")
    if (results := folder.finished()) is not None and (config.control.method == "ppo" or folder.is_whole()):
        log.info("%s has finished already; pass another --out or --seed to run again.", folder.path)
        return Run(folder.path, results)

    with quiet_lightning(), StopRequest() as stop, ExitStack() as cleanup:
        cluster = Cluster(HardwareConfig(accelerator="cpu") if is_online else config.trainer)  # trees need no GPU
        is_gym = isinstance(task, GymTask)
        steps = episode_steps(task, config.data) if is_online or is_gym else config.data.length - 1
        arena = Arena(task.environment, steps, config.logging.progress, lambda: stop.check("between rounds"), is_gym)
        with suppress(Stopped), stop.at_once(""):
            learner = LEARNERS[config.control.method](config, task, arena, folder.path)
        stop.check("while the videos were prepared")
        run_id = cleanup.enter_context(folder.claim(config))
        curve = learner.resume()
        loggers: list[Any] = [MetricsFile(folder.metrics, curve[-1]["samples"] if curve else -1)]
        if config.logging.wandb:
            loggers.append(cleanup.enter_context(WandbRun(folder.path, run_id, config)))
        log.info("Learning to act with %s in %s, on %s.", learner.label, folder.path, cluster.summary)
        while (point := learner.next_round(curve)) is not None:
            log.info("After %d samples: reward %.2f", point["samples"], point["reward"])
            for logger in loggers:
                logger.log_metrics({f"control/{name}": value for name, value in point.items()}, int(point["samples"]))
            curve.append(point)
            learner.save(curve)

        results = {"format": RESULTS_FORMAT, "seed": config.seed, **curve[-1]} | learner.conclude()
        results |= {"label": learner.label, "hardware": cluster.description}
        # It is equal for runs that differ only in their seed.
        results["settings_digest"] = digest({key: value for key, value in identity.items() if key != "seed"})
        episodes = results["episodes"] if "success" in results else config.control.episodes
        results["baselines"] = _baselines(config, task, arena, learner.rest, episodes)
        results["curves"] = {"control": curve}
        _publish(folder, results, learner.gif)
        if config.logging.wandb:
            loggers[-1].log_results(results, learner.result)
        write_json(folder.results, results)
    return Run(folder.path, results)


def _identity(config: Config) -> dict[str, Any]:
    used = {"control", "ppo"} if config.control.method == "ppo" else {"control"}
    sections = config.model_dump(mode="json", include=used)
    own = {f"{section}.{name}": value for section, values in sections.items() for name, value in values.items()}
    own["control.planner"] = config.control.planner or "held"  # as format 1 spelt the default
    del own["control.goals"]  # which only decides the scores
    if (goal := own.pop("control.goal")) is not None:
        path = Path(goal).expanduser()
        own["control.goal"] = file_digest(path) if path.is_file() else goal
    return run_identity(config, Videos(config.data)) | own


def _baselines(config: Config, task: Task, arena: Arena, rest: int, episodes: int) -> dict[str, float]:
    """Give the mean reward of the fixed policies, on the episodes that score the run's end."""
    assert config.data.scene is not None
    stream = [config.seed, EVALUATION]
    labels = {"random": "random", "rest": "resting"}
    if capabilities(task).simulates:
        labels["simulator"] = "MCTS on the simulator"
    log.info("Playing the baselines.")

    def play() -> dict[str, Any]:
        players = {name: baseline_player(name, "mcts", config.seed, rest) for name in labels}
        return {name: arena.score(player, episodes, stream).rewards for name, player in players.items()}

    code = [scene_code(config.data.scene), code_digest(Path(__file__).parent)]
    rewards = cached("baselines", [scene_digest(config.data.scene), code, arena.steps, episodes, stream, rest], play)
    return {label: score_returns(rewards[name])["reward"] for name, label in labels.items()}


def _publish(folder: RunFolder, results: Results, gif: Path | None) -> None:
    from stove_pl.report.page import control_page

    write_text(folder.report, control_page(folder.path.resolve().name, [results], gif.read_bytes() if gif else None))
