"""The plots in docs/figures, from the stored rows; and the README's animations, for which an agent learns a game."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps, ImageSequence

import stove_pl
from bench import Bench
from records import DATA, ROOT
from stove_envs import ArcadeEnv

FIGURES = ROOT / "docs" / "figures"
PLOTS = {  # each one's file among those of `stove report`, and the rows that it shows
    "paper-training.svg": ("billiards-training.svg", ["results/billiards-paper"]),
    "rewards.svg": ("rewards.svg", ["control/loop", "control/ppo-states-hour", "control/ppo-images-hour"]),
}
SIDE = 220  # pixels: the height of an animation
Frames = list[Image.Image]


def draw_all() -> None:
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), None)
        for name, (file, rows) in PLOTS.items():
            bench.stove("report", *(DATA / f"{row}.json" for row in rows), f"--out={bench.runs / name}")
            (FIGURES / name).write_bytes((bench.runs / name / file).read_bytes())
        for animation in (scene, video, task):
            first, *later = (ImageOps.contain(frame, (2 * SIDE, SIDE)) for frame in animation(bench))
            first.save(FIGURES / f"{animation.__name__}.gif", save_all=True, append_images=later, duration=70, loop=0)


def scene(bench: Bench) -> Frames:
    clips, out = bench.runs / "gravity.npz", bench.runs / "gravity.gif"
    bench.stove("generate", "gravity", "--split=test", "--data.test=1", f"--out={clips}")
    bench.stove("predict", "gravity", clips, "--length=20", "--steps=25", "--overlay", f"--out={out}")
    return frames_of(out)


def video(bench: Bench) -> Frames:
    subprocess.run([sys.executable, ROOT / "examples" / "bounce.py"], cwd=bench.runs, check=True)
    bench.stove("track", bench.runs / "bounce.mp4", f"--out={bench.runs / 'bounce.gif'}")
    return frames_of(bench.runs / "bounce.gif")[::2]


def task(bench: Bench) -> Frames:
    run = bench.control("arcade", "arcade", "online", "--control.samples=2000", "--control.episodes=2")
    agent, environment = stove_pl.Agent(run.folder), ArcadeEnv()
    frames, actions = [environment.reset(seed=0)[0]], []
    while len(frames) < 80:
        actions.append(agent.act(np.array([frames]), np.array([actions], int))[0])
        frames.append(environment.step(actions[-1])[0])
    return [Image.fromarray(frame).resize((SIDE, SIDE), Image.Resampling.NEAREST) for frame in frames]


def frames_of(gif: Path) -> Frames:
    return [frame.convert("RGB") for frame in ImageSequence.Iterator(Image.open(gif))]
