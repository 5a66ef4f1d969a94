"""Track a generated 1080p video of five minutes, and its first tenth, and give the seconds and memory of each.

python benchmarks/long_video.py FOLDER
"""

import sys
from pathlib import Path

import av
import numpy as np

from real_clips import read_tracks, stove
from stove_envs.filmed import Filmed

RATE, FRAMES, TRAINED = 30, 9000, 300
WIDTH, HEIGHT = 1920, 1080


def write_video(path: Path) -> np.ndarray:
    """The scene is drawn at a fifth of the size. Gives the true positions (T, O, 2), in pixels."""
    scene, rng = Filmed(width=WIDTH // 5), np.random.default_rng(0)
    poses = scene.poses(FRAMES + 1, rng)
    if not path.exists():
        with av.open(str(path), "w") as container:
            stream = container.add_stream("libx264", RATE, options={"preset": "ultrafast", "crf": "28"})
            stream.width, stream.height = WIDTH, HEIGHT
            for frame in scene.film(poses, rng):
                container.mux(stream.encode(av.VideoFrame.from_ndarray(frame).reformat(WIDTH, HEIGHT, "yuv420p")))
            container.mux(stream.encode())
    return WIDTH * poses[..., :2]


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    video, run, table = folder / "long.mp4", folder / "run", folder / "tracks.csv"
    true = write_video(video)
    stove("train", "video", f"--data.path={video}", "--length", TRAINED, "--out", run, "--logging.wandb=false")
    for frames in (FRAMES // 10, FRAMES):
        seconds, memory = stove("predict", run, video, "--length", frames, "--steps", 1, "--out", table)
        tracks = read_tracks(table).values()
        errors = [np.linalg.norm(true[at] - place, axis=1).min() for track in tracks for at, place in track.items()]
        print(f"{frames} frames: {seconds:.0f} s, {memory:.1f} GB, {len(tracks)} objects, {np.mean(errors):.1f} px off")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
