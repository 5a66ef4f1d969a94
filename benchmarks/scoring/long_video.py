"""Track a generated 1080p video of five minutes, and its first tenth."""

from pathlib import Path

import av
import numpy as np

from bench import Bench, Figures
from scoring.real_clips import read_tracks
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


def score(bench: Bench) -> Figures:
    video, table = bench.runs / "long.mp4", bench.runs / "long.csv"
    true = write_video(video)
    run = bench.train("long", "video", f"--data.path={video}", f"--length={TRAINED}")

    def tracked(frames: int) -> Figures:
        _, cost = bench.stove("predict", run.folder, video, f"--length={frames}", "--steps=1", f"--out={table}")
        tracks = read_tracks(table).values()
        errors = [np.linalg.norm(true[at] - place, axis=1).min() for track in tracks for at, place in track.items()]
        return cost | {"frames": frames, "objects": len(tracks), "track_error": float(np.mean(errors))}

    return {"parts": [tracked(FRAMES // 10), tracked(FRAMES)]}
