"""The plots in docs/figures, from the stored rows; and the README's animation, for which two small models train."""

import tempfile
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont, ImageSequence

import stove_pl
from bench import Bench
from records import DATA, ROOT
from stove_envs import ArcadeEnv, Filmed

FIGURES = ROOT / "docs" / "figures"
PLOTS = {  # each one's file among those of `stove report`, and the rows that it shows
    "paper-training.svg": ("billiards-training.svg", ["results/billiards-paper"]),
    "rewards.svg": ("rewards.svg", ["control/loop", "control/ppo-states-hour", "control/ppo-images-hour"]),
}
GIVEN, PREDICTED = 40, 10  # frames of the animation
HEIGHT, GAP, TITLE = 192, 8, 26  # pixels
Frames = list[Image.Image]


def draw_all() -> None:
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), None)
        for name, (file, rows) in PLOTS.items():
            bench.stove("report", *(DATA / f"{row}.json" for row in rows), f"--out={bench.runs / name}")
            (FIGURES / name).write_bytes((bench.runs / name / file).read_bytes())
        panels = {
            "Gravity": scene("gravity", bench),
            "Objects that hide": scene("two-layer", bench),
            "A simulated phone video": filmed(bench),
            "A game, learned online": game(bench),
        }
    first, *later = (side_by_side(panels, frame) for frame in range(GIVEN + PREDICTED))
    first.save(FIGURES / "tour.gif", save_all=True, append_images=later, duration=80, loop=0)


def overlaid(model: str | Path, video: Path, start: int, bench: Bench) -> Frames:
    out, part = video.with_suffix(".gif"), (f"--start={start}", f"--length={GIVEN}", f"--steps={PREDICTED}")
    bench.stove("predict", model, video, *part, "--overlay", f"--out={out}")
    return [frame.convert("RGB") for frame in ImageSequence.Iterator(Image.open(out))]


def scene(preset: str, bench: Bench) -> Frames:
    clips = bench.runs / f"{preset}.npz"
    bench.stove("generate", preset, "--split=test", "--data.test=1", "--data.length=100", f"--out={clips}")
    return overlaid(preset, clips, 0, bench)


def filmed(bench: Bench) -> Frames:
    """It shows frames after those that the model has learned from."""
    video, learned = bench.runs / "filmed.npy", 300
    frames = Filmed(width=341).episodes(1, learned + GIVEN + PREDICTED, np.random.default_rng(0)).frames
    np.save(video, frames[0])
    run = bench.train("filmed", "video", f"--data.path={video}", f"--length={learned}")
    return overlaid(run.folder, video, learned, bench)


def game(bench: Bench) -> Frames:
    run = bench.control("arcade", "arcade", "online", "--control.samples=2000", "--control.episodes=2")
    agent, environment = stove_pl.Agent(run.folder), ArcadeEnv()
    frames, actions = [environment.reset(seed=0)[0]], []
    while len(frames) < GIVEN + PREDICTED:
        actions.append(agent.act(np.array([frames]), np.array([actions], int))[0])
        frames.append(environment.step(actions[-1])[0])
    return [Image.fromarray(frame).resize((HEIGHT, HEIGHT), Image.Resampling.NEAREST) for frame in frames]


def side_by_side(panels: dict[str, Frames], frame: int) -> Image.Image:
    pictures = {title: frames[frame] for title, frames in panels.items()}
    widths = [picture.width * HEIGHT // picture.height for picture in pictures.values()]
    whole, left = Image.new("RGB", (sum(widths) + GAP * (len(widths) - 1), TITLE + HEIGHT), "white"), 0
    for (title, picture), width in zip(pictures.items(), widths, strict=True):
        ImageDraw.Draw(whole).text((left, 3), title, "black", ImageFont.load_default(15))
        whole.paste(picture.resize((width, HEIGHT), Image.Resampling.BOX), (left, TITLE))
        left += width + GAP
    return whole
