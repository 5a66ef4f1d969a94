"""Clips, their cache, and the LightningDataModules that serve them."""

from stove_pl.data.clips import Clips
from stove_pl.data.clips_file import read_clips, write_clips
from stove_pl.data.datamodules import Batch, StateDataModule, TrackDataModule, VideoDataModule
from stove_pl.data.splits import Videos

__all__ = [
    "Batch",
    "Clips",
    "StateDataModule",
    "TrackDataModule",
    "VideoDataModule",
    "Videos",
    "read_clips",
    "write_clips",
]
