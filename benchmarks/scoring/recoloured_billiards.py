"""Write billiards as a user might bring it: coloured, on a light texture, 160 × 120 with margins, as lossy MP4."""

from pathlib import Path

import av
import numpy as np
from scipy import ndimage

from stove_envs import Billiards

WIDTH, HEIGHT, TABLE = 160, 120, 100  # pixels
COLOURS = np.array([[200, 40, 40], [30, 70, 190], [235, 190, 40]])
CLIPS, LENGTH = 20, 400


def write_videos(folder: Path) -> None:
    rng, scene = np.random.default_rng(0), Billiards()
    texture = ndimage.gaussian_filter(rng.normal(size=(HEIGHT, WIDTH, 3)), (2, 2, 0.7))
    ground = ([205, 210, 195] + 14 * texture / texture.std()).clip(0, 255)
    y, x = np.mgrid[:HEIGHT, :WIDTH] + 0.5
    scale, corner = TABLE / scene.arena, (np.array([WIDTH, HEIGHT]) - TABLE) / 2
    folder.mkdir(parents=True, exist_ok=True)
    for clip, path in enumerate(corner + scale * scene.trajectories(CLIPS, LENGTH, rng).position):
        with av.open(f"{folder}/table_{clip}.mp4", "w") as video:
            stream = video.add_stream("h264", 25, width=WIDTH, height=HEIGHT, options={"crf": "26"})
            for centres in path:
                frame = ground
                for centre, colour in zip(centres, COLOURS, strict=True):
                    cover = (scale * scene.radius + 0.5 - np.hypot(x - centre[0], y - centre[1])).clip(0, 1)[..., None]
                    frame = frame + cover * (colour - frame)
                video.mux(stream.encode(av.VideoFrame.from_ndarray(frame.round().astype(np.uint8))))
            video.mux(stream.encode())
