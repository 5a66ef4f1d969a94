"""`make test-gpu`: short runs of every kind on one GPU, held against the same on the CPU.

The tests run it with `--accelerator cpu --steps 3`, so that the code has run before a GPU first meets it.
"""

import argparse
import json
import signal
import statistics
import subprocess
import sys
import tempfile
import time
import traceback
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import torch
from pytorch_lightning import Callback, Trainer

import stove_pl
from stove_pl.config.trainer import HardwareConfig
from stove_pl.data import Videos
from stove_pl.errors import Stopped
from stove_pl.runtime.devices import gpu_fault

RUNS = {"staged": ["gravity"], "paper": ["gravity", "paper"], "vrnn": ["billiards", "vrnn"], "avoidance": ["avoidance"]}
SMALL = {
    "data": {"train": 32, "validation": 4, "test": 4, "length": 24},
    "long_run": {"frames": 100, "sequences": 2},
    "logging": {"wandb": False, "progress": False, "report": False, "validations": 1},
}
PREDICTED, TOLERANCE = 10, 2e-3  # frames, and how far positions may then differ between devices
CPU_STEPS = 4  # are enough to time


class Watch(Callback):
    """Times each stage's steps, and can ask the run to stop in the middle of a stage."""

    seconds: ClassVar[dict[str, list[float]]] = {}
    stop_in: ClassVar[str | None] = None

    def on_train_batch_start(self, trainer: Trainer, module: Any, *arguments: Any) -> None:
        self.started = time.perf_counter()
        if module.stage.name == Watch.stop_in and module.step == 1:
            signal.raise_signal(signal.SIGTERM)

    def on_train_batch_end(self, trainer: Trainer, module: Any, *arguments: Any) -> None:
        if module.device.type == "cuda":
            torch.cuda.synchronize()
        self.seconds.setdefault(module.stage.name, []).append(time.perf_counter() - self.started)


class Checks:
    def __init__(self, accelerator: str, steps: int, overlays: list[str], folder: Path) -> None:
        self.accelerator, self.steps, self.overlays, self.folder = accelerator, steps, overlays, folder

    def all(self) -> dict[str, Callable[[], str]]:
        checks: dict[str, Callable[[], str]] = {f"{name} trains": partial(self.trains, name) for name in RUNS}
        checks |= {f"{name} predicts as on the CPU": partial(self.predicts, name) for name in ("gravity", "avoidance")}
        return checks | {"a run resumes on the CPU": self.resumes, "ranks train together": self.ranks}

    def trains(self, name: str) -> str:
        """In both precisions. Gives the median step times."""
        times = {}
        for accelerator, precision in dict.fromkeys(
            [(self.accelerator, "32"), (self.accelerator, "bf16-mixed"), ("cpu", "32")]
        ):
            Watch.seconds.clear()
            steps = self.steps if accelerator == self.accelerator else CPU_STEPS
            run = self._train(name, f"{name}-{accelerator}-{precision}", steps, accelerator, precision)
            _check_results(run.results, accelerator)
            times[f"{accelerator} {precision}"] = {stage: statistics.median(s) for stage, s in Watch.seconds.items()}
        rows = (
            f"    {stage:<10}" + "".join(f"{where}: {1000 * of[stage]:7.1f} ms   " for where, of in times.items())
            for stage in Watch.seconds
        )
        return "\n" + "\n".join(rows)

    def predicts(self, name: str) -> str:
        model = stove_pl.load(name)
        clips = Videos(stove_pl.configure(name, SMALL).data).test
        given = clips.frames[:, :8], PREDICTED, None if clips.actions is None else clips.actions[:, : 7 + PREDICTED]
        expected, found = model.predict(*given), model.to(self.accelerator).predict(*given)
        assert expected.positions is not None and found.positions is not None
        difference = float((found.positions.cpu() - expected.positions).abs().max())
        assert difference < TOLERANCE, f"positions differ by {difference:.2g}"
        return f"positions differ by {difference:.2g}"

    def resumes(self) -> str:
        try:
            Watch.stop_in = "dynamics"
            self._train("staged", "resumed", self.steps, self.accelerator)
            raise AssertionError("the run did not stop")
        except Stopped:
            pass
        finally:
            Watch.stop_in = None
        Watch.seconds.clear()
        _check_results(self._train("staged", "resumed", self.steps, "cpu").results, "cpu")
        assert {stage: len(steps) for stage, steps in Watch.seconds.items()} == {"dynamics": self.steps - 2}
        return ""

    def ranks(self) -> str:
        """One GPU is one rank under DDP, which still goes through NCCL."""
        devices = min(torch.cuda.device_count(), 2) if self.accelerator == "cuda" else 2
        for name in RUNS if self.accelerator == "cuda" else ["avoidance"]:  # the tests have the others on gloo
            settings, out = self.folder / f"{name}.yaml", self.folder / f"{name}-ranks"
            trainer = {"accelerator": self.accelerator, "devices": devices, "strategy": "ddp"}
            settings.write_text(json.dumps(self._settings(name, self.steps) | {"trainer": trainer}))
            command = [sys.executable, "-m", "stove_pl", "train", *RUNS[name], *self.overlays, settings, f"--out={out}"]
            ended = subprocess.run(command, capture_output=True, text=True, timeout=240)
            assert ended.returncode == 0, ended.stderr
            _check_results(json.loads((out / "results.json").read_text()), self.accelerator)
        return f"{devices} under {'NCCL' if self.accelerator == 'cuda' else 'gloo'}"

    def _settings(self, name: str, steps: int) -> dict[str, Any]:
        return SMALL | {f"{stage}.steps": steps for stage in stove_pl.configure(*RUNS[name]).stages}

    def _train(self, name: str, out: str, steps: int, accelerator: str, precision: str = "32") -> stove_pl.Run:
        trainer = {"accelerator": accelerator, "precision": precision, "callbacks": [f"{__name__}.Watch"]}
        settings = self._settings(name, steps)
        return stove_pl.train(*RUNS[name], *self.overlays, settings, trainer=trainer, out=self.folder / out)


def _check_results(results: dict[str, Any], accelerator: str) -> None:
    assert results["hardware"]["device"].startswith(accelerator), f"it ran on {results['hardware']['device']}"
    assert results["pixel_error"] is not None, "its predictions are not finite"


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("overlays", nargs="*", help="presets or YAML files for all runs")
    parser.add_argument("--accelerator", choices=["cuda", "cpu"], default="cuda")
    parser.add_argument("--steps", type=int, default=20, help="of each stage; at least 3")
    given = parser.parse_args(arguments)
    if given.accelerator == "cuda" and ((fault := gpu_fault(HardwareConfig())) or not torch.cuda.is_available()):
        print(f"No GPU can be used here, so nothing was checked: {fault or 'this machine has none'}.", file=sys.stderr)
        return 1
    failures = 0
    with tempfile.TemporaryDirectory() as folder:
        for name, check in Checks(given.accelerator, given.steps, given.overlays, Path(folder)).all().items():
            try:
                print(f"ok      {name} {check()}", flush=True)
            except Exception:
                failures += 1
                print(f"FAILED  {name}\n{traceback.format_exc()}", flush=True)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
