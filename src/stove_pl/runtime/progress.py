"""A progress bar for work on many frames."""

import sys
from collections.abc import Iterable, Iterator
from typing import TypeVar

from tqdm import tqdm

from stove_pl.runtime.memory import release_pages

PATIENCE, RELEASE_EVERY = 5.0, 128  # seconds before a bar appears, and frames
Item = TypeVar("Item")


def frame_by_frame(frames: Iterable[Item], label: str, total: int | None) -> Iterator[Item]:
    """With a bar if it takes long, and without keeping mapped frames in memory. A log file gets two lines a minute."""
    interval = 0.2 if sys.stderr.isatty() else 30
    bar = tqdm(frames, label, total, unit=" frames", delay=PATIENCE, mininterval=interval, maxinterval=60, miniters=1)
    for count, frame in enumerate(bar, start=1):
        yield frame
        if count % RELEASE_EVERY == 0:
            release_pages()
