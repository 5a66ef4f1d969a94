"""Write a small file of every stored format: PYTHONPATH=tests python tests/formats/write.py FOLDER

Run it once, into a new folder, when a release changes a format. The folders of earlier releases stay as they are.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import zipfile
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import torch

import stove_pl
from stove_envs.filmed import Filmed
from stove_pl.cli import main
from stove_pl.control.loop import control
from stove_pl.control.online import OnlineLearner
from stove_pl.data import Clips, read_clips, write_clips
from support.videos import save_movie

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
LAWS = {
    "data": {"scene": {"fall": 0.02, "resolution": 32}, "train": 30, "validation": 12, "length": 60},
    "sharpen": {"steps": 500, "batch_size": 64},
    "model.detector": {"cells": 6, "hidden": 16},
    "dynamics.laws": True,
}
ONLINE = ["arcade", "online", "smoke", "--logging.wandb=false", "--control.samples=200", "--control.round=100"]
SWEEP = {
    "command": ["${env}", "stove", "train", "${args}"],
    "method": "grid",
    "metric": {"name": "val/pixel_error"},
    "parameters": {"baseline.lr": {"values": [0.001, 0.002]}},
}
PROBES = Path(__file__).resolve().parents[1] / "support" / "probes.py"


def stove(*arguments, status=0):
    assert main(arguments) == status


def store(name, clips, *presets, file="model.ckpt"):
    """A checkpoint of a run, and what it predicts."""
    with tempfile.TemporaryDirectory(dir=".") as out:
        (path,) = stove_pl.train(*presets, out=out).folder.glob(file)
        torch.save(relative(torch.load(path)), f"{name}.ckpt")
    stove("predict", f"{name}.ckpt", clips, "--steps=3", f"--out={name}-prediction.npz")


def relative(content):
    """With no trace of where it was written."""
    if isinstance(content, dict):
        return {relative(key): relative(value) for key, value in content.items()}
    return content.replace(f"{Path.cwd()}/", "") if isinstance(content, str) else content


def write_settings():
    for name, content in {
        "tiny.yaml": TINY,
        "staged.yaml": STAGED,
        "vrnn.yaml": MODELS["vrnn"][2],
        "sweep.yaml": SWEEP,
    }.items():
        Path(name).write_text(json.dumps(content))


def write_models():
    stove("generate", "avoidance", "smoke", "tiny.yaml", "--split=test", "--out=generated.npz")
    stove("import", "generated.npz", "--out=clips.npz")
    stove("generate", "billiards", "smoke", "tiny.yaml", "--split=test", "--out=grey.npz")
    for name, presets in MODELS.items():
        store(name, "clips.npz" if presets[0] == "avoidance" else "grey.npz", *presets, "smoke", TINY)


def write_laws():
    stove("generate", "billiards", "smoke", "--data.scene.fall=0.02", "--data.train=1", "--out=falling.npz")
    store("laws", "falling.npz", "billiards", "smoke", TINY, STAGED, LAWS)


def write_hiding():
    few = ["--data.train=1", "--data.scene.resolution=32"]
    stove("generate", "window", "smoke", *few, "--out=hiding.npz")
    store("fit", "hiding.npz", "window", "smoke", TINY, STAGED, {"data.scene.resolution": 32})


def write_footage():
    """Frames that are imported with every flag that a clips file keeps."""
    scene, rng = Filmed(width=96, nuisances=("shadow", "string")), np.random.default_rng(1)
    frames = np.array(list(scene.film(scene.poses(65, rng), rng)))
    save_movie("filmed.mp4", frames)
    cuts = ["--corners=1,0,95,1,96,54,0,53", "--sides=0.8,0.45", "--ignore=76,0,20,14", "--rate=50", "--size=64"]
    stove("import", "filmed.mp4", *cuts, "--out=footage.npz")
    write_clips("camera.npz", Clips.checked("the camera", frames=frames[None, :8]))
    settings = {"data.path": "footage.npz", "model.tracker": "match"}
    store("match", "camera.npz", "video", "smoke", TINY | {"data": {}}, STAGED, settings)


def write_stage():
    """Lightning's own checkpoint, of a model for continuous actions and episodes that end."""
    clips, rng = read_clips("clips.npz").take(np.arange(6) % 2), np.random.default_rng(0)
    actions = rng.uniform([-1, 0], [1, 2], (*clips.actions.shape, 2)).astype(np.float32)
    write_clips("continuous.npz", replace(clips, actions=actions, ended=np.arange(6) % 2))
    settings = {"data.path": "continuous.npz", "data.objects": 3, "trainer.callbacks": "ModelCheckpoint"}
    store("stage", "continuous.npz", "avoidance", "smoke", TINY, STAGED, settings, file="lightning/reward/*.ckpt")


def write_games():
    save = OnlineLearner.save

    def save_and_stop(*arguments):
        save(*arguments)
        signal.raise_signal(signal.SIGTERM)

    stove("control", *ONLINE, "--out=online")
    with mock.patch.object(OnlineLearner, "save", save_and_stop):
        stove("control", *ONLINE, "--out=online-stopped", status=143)
    stove("generate", "arcade", "smoke", "--data.train=1", "--out=arcade.npz")
    stove("predict", "online/model.ckpt", "arcade.npz", "--steps=3", "--out=online-prediction.npz")


def write_bodies():
    """A table of tracks with its model, a linkage, and a task's mechanism."""
    phase = np.arange(40) / 4
    pd.DataFrame({"t": phase, "x": 60 + 30 * np.cos(phase), "y": 40.0}).round(2).to_csv("swing.csv", index=False)
    stove("track", "swing.csv", "--out=swing.npz")
    untrained = TINY | {"data": {}, "dynamics.laws": True}
    store("table", "swing.csv", "video", "smoke", untrained, STAGED, {"data.path": "swing.csv"})
    stove("generate", "double-pendulum", "--data.train=1", "--data.length=20", "--out=bars.npz")
    store("rigid", "bars.npz", "double-pendulum", untrained, STAGED, {"data": {"train": 8, "validation": 2, "test": 2}})
    with tempfile.TemporaryDirectory(dir=".") as out:
        short = {"control": {"samples": 200, "round": 100, "goals": 2}}
        shutil.copy(
            control("push", "online", untrained, short, seed=10, out=out).folder / "model.ckpt", "mechanism.ckpt"
        )
    laws = [(law["name"], list(law["parameters"])) for law in stove_pl.explain("mechanism.ckpt")["laws"]]
    assert laws
    Path("mechanism.json").write_text(json.dumps({"format": 1, "laws": laws}))


def write_runs():
    vrnn = ["billiards", "vrnn", "smoke", "tiny.yaml", "vrnn.yaml"]
    stove("train", *vrnn, "--out=finished")
    command = [sys.executable, "-m", "stove_pl", "train", *vrnn, "--out=stopped", f"--imports={PROBES}"]
    assert subprocess.run(command, env=os.environ | {"PROBE_SIGNAL": "2:SIGTERM:0"}).returncode == 143
    shutil.copy("finished/config.yaml", "stopped")  # without the probe
    stove("sweep", "sweep.yaml", *vrnn, "--trials=1", "--out=sweep")
    stove("report", "finished", "--out=report")
    shutil.move("report/data/billiards-vrnn-seed0.json", "condensed.json")
    stove("control", "avoidance", "ppo-states", "smoke", "tiny.yaml", "--control.samples=96", "--out=ppo")
    stove("control", "avoidance", "smoke", "tiny.yaml", "staged.yaml", "--control.samples=92", "--out=loop")


def shrink(path):
    """Blank the SPNs, which are most of a file and play no part in these models' predictions, and deflate it."""
    content = torch.load(path)
    for name, tensor in content.get("state_dict", {}).items():
        if "supair." in name:
            tensor.zero_()
    torch.save(content, path)
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)


def tidy():
    large = (
        f"{name}.ckpt" for name in ("laws", "fit", "match", "stage", "table", "rigid", "mechanism", "online/model")
    )
    for path in (*large, *Path().glob("*/online.pt")):
        shrink(path)
    for unneeded in ("report", "finished/checkpoints", "sweep/trial-0000/checkpoints", "loop/round-00"):
        shutil.rmtree(unneeded)
    for pattern in ("generated.npz", "*.mp4", "*.png", "*.gif", "*.html", "*.log", ".lock", ".worker"):
        for path in Path().rglob(pattern):
            path.unlink()


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir()
    os.chdir(sys.argv[1])
    write_settings()
    write_models()
    write_laws()
    write_hiding()
    write_footage()
    write_stage()
    write_games()
    write_bodies()
    write_runs()
    tidy()
