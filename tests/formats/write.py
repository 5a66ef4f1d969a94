"""Write a small file of every stored format: python tests/formats/write.py FOLDER

Run it once, into a new folder, when a release changes a format. The folders of earlier releases stay as they are.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import stove_pl

TINY = {
    "data": {"scene.resolution": 16, "train": 4, "validation": 2, "test": 2},
    "model": {"sprite.cells": 8, "fit_spread": False},
    "long_run.frames": 0,
    "logging": {"wandb": False, "progress": False, "report": False},
}
STAGED = {"model": {"detector": {"cells": 4, "hidden": 8}, "dynamics.hidden": 4}}
MODELS = {
    "staged": ["avoidance", STAGED],
    "paper": [
        "avoidance",
        "double-dynamics",
        {"model": {"detector.hidden": 2, "dynamics": {"latents": 1, "hidden": 10}}},
    ],
    "supervised": ["billiards", "supervised"],
    "vrnn": ["billiards", "vrnn", {"model.baseline": {"hidden": 4, "latents": 2}}],
    "ddpae": ["billiards", "ddpae", {"model.baseline": {"hidden": 4, "content": 2, "resolution": 16}}],
    "sqair": ["billiards", "sqair", {"model.baseline": {"hidden": 4, "what": 2, "cells": 4}}],
}
SWEEP = {
    "command": ["${env}", "stove", "train", "${args}"],
    "method": "grid",
    "metric": {"name": "val/pixel_error"},
    "parameters": {"baseline.lr": {"values": [0.001, 0.002]}},
}
PROBES = Path(__file__).resolve().parents[1] / "support" / "probes.py"


def stove(*arguments, status=0, **environment):
    done = subprocess.run([sys.executable, "-m", "stove_pl", *arguments], env=os.environ | environment)
    assert done.returncode == status


def write():
    for name, content in {
        "tiny.yaml": TINY,
        "staged.yaml": STAGED,
        "vrnn.yaml": MODELS["vrnn"][2],
        "sweep.yaml": SWEEP,
    }.items():
        Path(name).write_text(json.dumps(content))
    stove("generate", "avoidance", "smoke", "tiny.yaml", "--split=test", "--out=generated.npz")
    stove("import", "generated.npz", "--out=clips.npz")
    for name, presets in MODELS.items():
        with tempfile.TemporaryDirectory() as out:
            run = stove_pl.train(*presets, "smoke", TINY, out=out)
            shutil.copy(run.folder / "model.ckpt", f"{name}.ckpt")
        clips = "clips.npz" if presets[0] == "avoidance" else "grey.npz"
        if not Path(clips).exists():
            stove("generate", "billiards", "smoke", "tiny.yaml", "--split=test", f"--out={clips}")
        stove("predict", f"{name}.ckpt", clips, "--steps=3", f"--out={name}-prediction.npz")

    vrnn = ["billiards", "vrnn", "smoke", "tiny.yaml", "vrnn.yaml"]
    stove("train", *vrnn, "--out=finished")
    stove("train", *vrnn, "--out=stopped", f"--imports={PROBES}", status=143, PROBE_SIGNAL="2:SIGTERM:0")
    shutil.copy("finished/config.yaml", "stopped")  # without the probe
    stove("sweep", "sweep.yaml", *vrnn, "--trials=1", "--out=sweep")
    stove("report", "finished", "--out=report")
    shutil.move("report/data/billiards-vrnn-seed0.json", "condensed.json")
    stove("control", "avoidance", "ppo-states", "smoke", "tiny.yaml", "--control.samples=96", "--out=ppo")
    stove("control", "avoidance", "smoke", "tiny.yaml", "staged.yaml", "--control.samples=92", "--out=loop")
    for unneeded in ("report", "finished/checkpoints", "sweep/trial-0000/checkpoints", "loop/round-00"):
        shutil.rmtree(unneeded)
    for pattern in ("generated.npz", "*.png", "*.gif", "*.html", "*.log", ".lock", ".worker"):
        for path in Path().rglob(pattern):
            path.unlink()


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir()
    os.chdir(sys.argv[1])
    write()
