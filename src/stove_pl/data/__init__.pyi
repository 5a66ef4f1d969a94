from .clips import Clips as Clips
from .clips_file import read_clips as read_clips
from .clips_file import write_clips as write_clips
from .datamodules import Batch as Batch
from .datamodules import StateDataModule as StateDataModule
from .datamodules import TrackDataModule as TrackDataModule
from .datamodules import VideoDataModule as VideoDataModule
from .videos import Videos as Videos
