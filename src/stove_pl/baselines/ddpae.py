"""The decompositional disentangled predictive auto-encoder (Hsieh et al., 2018).

Each object has one content vector for the clip, and a pose (scale, x, y): a first one, plus an increment a frame.
"""

from typing import Annotated, Literal, NamedTuple

import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn
from torch.nn import functional as F

from stove_pl.baselines.baseline import BoxBaseline
from stove_pl.baselines.networks import GaussianHead, cut, decoder, encoder, pixel_likelihood, place
from stove_pl.config.schema import GIVEN, ModelConfig
from stove_pl.models.video_model import Forecast
from stove_pl.state import Gaussian, Terms, VideoSpec

FRAME_FEATURES = 256  # the width of a frame's encoding
FILTERS = 8  # of the convolution next to an image
FIRST_POSE_STD = (0.2, 1.0, 1.0)  # of the prior on the first scale, x and y
INCREMENT_STD = 0.1  # of the prior on their changes in a frame
NARROW = -3.0  # increments start out narrower than that. First poses start wide, which lets boxes find the objects.


class Latents(NamedTuple):
    first_pose: Gaussian  # (B, O, 3)
    increments: Gaussian  # (B, T + steps, O, 3)
    boxes: Tensor  # (B, T + steps, O, 4), from a draw of both


class DDPAE(BoxBaseline):
    """DDPAE scales frames to `resolution`. A box is 1 / `scale` of the frame wide, give or take one in the scale."""

    first_pose_std: Tensor

    def __init__(
        self,
        spec: VideoSpec,
        config: ModelConfig,
        *,
        hidden: PositiveInt = 128,
        content: PositiveInt = 128,
        scale: Annotated[float, Field(ge=2)] = 4.0,
        resolution: Literal[16, 32, 64, 128] = 64,
    ) -> None:
        super().__init__(spec, config)
        self.register_buffer("first_pose_std", torch.tensor(FIRST_POSE_STD), persistent=False)
        self.scale = scale
        self.resolution = resolution
        self.patch = resolution // 2
        self.frame_encoder = encoder(spec.channels, resolution, FILTERS, FRAME_FEATURES)
        self.over_time = nn.LSTM(FRAME_FEATURES + hidden, hidden, batch_first=True)
        self.across_objects = nn.LSTM(hidden, hidden, batch_first=True)
        self.into_future = nn.LSTMCell(2 * hidden, hidden)
        self.first_pose = GaussianHead(hidden, 3)
        self.increment = GaussianHead(hidden, 3, NARROW)
        self.patch_encoder = encoder(spec.channels, self.patch, FILTERS, content)
        self.over_patches = nn.LSTM(content, hidden, batch_first=True)
        self.content = GaussianHead(hidden, content)
        self.patch_decoder = decoder(content, spec.channels, self.patch, FILTERS)

    def objective(self, window: Tensor, actions: Tensor | None) -> Terms:
        """Give the ELBO of the given and the future frames together, of which only the given ones are encoded."""
        frames, given = self._scaled(window), min(GIVEN, window.shape[1] - 1)
        latents = self._poses(frames[:, :given], frames.shape[1] - given, sample=True)
        content = self._content(frames[:, :given], latents.boxes)
        drawn = self._draw(self._patches(content.draw(sample=True)), latents.boxes, self.resolution, self.resolution)
        zero = frames.new_zeros(())
        divergences = (
            latents.first_pose.divergence(Gaussian(zero, self.first_pose_std)),
            latents.increments.divergence(Gaussian(zero, zero + INCREMENT_STD)),
            content.divergence(Gaussian(zero, zero + 1)),
        )
        divergence = torch.stack([part.sum() for part in divergences]).sum() / len(frames)
        image = pixel_likelihood(drawn, frames).sum(1).mean()
        return {"loss": divergence - image, "image": image, "divergence": divergence}

    def boxes(self, frames: Tensor) -> Tensor:
        return self._poses(self._scaled(frames), 0, sample=False).boxes

    def _scaled(self, frames: Tensor) -> Tensor:
        scaled = F.interpolate(frames.flatten(0, 1), (self.resolution, self.resolution), mode="bilinear")
        return scaled.unflatten(0, frames.shape[:2])

    def _poses(self, frames: Tensor, steps: int, sample: bool) -> Latents:
        """Infer the poses in turn. In every frame, each object sees the state of the one before it."""
        features = self.frame_encoder(frames.flatten(0, 1)).unflatten(0, frames.shape[:2])
        past = features.new_zeros(*frames.shape[:2], self.over_time.hidden_size)
        future, paths = [past[:, 0]] * steps, []
        for _ in range(self.spec.objects):
            past, (state, cell) = self.over_time(torch.cat([features, past], dim=-1))
            state, cell = state[0], cell[0]
            for step in range(steps):
                state, cell = self.into_future(torch.cat([state, future[step]], dim=-1), (state, cell))
                future[step] = state
            paths.append(torch.stack([*past.unbind(1), *future], dim=1))
        states = torch.stack(paths, dim=2)
        first = self.first_pose(self.across_objects(states[:, 0])[0])
        increments = self.increment(states)
        zoom, shift = (first.draw(sample).unsqueeze(1) + increments.draw(sample).cumsum(1)).split([1, 2], dim=-1)
        half_extent = 1 / (self.scale + zoom.clamp(-1, 1))
        centre = shift.tanh() * (1 - half_extent / 2)
        return Latents(first, increments, torch.cat([centre, half_extent, half_extent], dim=-1))

    def _content(self, frames: Tensor, boxes: Tensor) -> Gaussian:
        """Encode the content (B, O, ·) from each object's patches in the frames."""
        patches = cut(frames, boxes[:, : frames.shape[1]], self.patch).transpose(1, 2)
        features = self.patch_encoder(patches.flatten(0, 2)).unflatten(0, (-1, frames.shape[1]))
        return self.content(self.over_patches(features)[0][:, -1].unflatten(0, patches.shape[:2]))

    def _patches(self, content: Tensor) -> Tensor:
        return self.patch_decoder(content.flatten(0, 1)).unflatten(0, (len(content), 1, -1))

    def _draw(self, patches: Tensor, boxes: Tensor, height: int, width: int) -> Tensor:
        return place(patches, boxes, height, width).clamp(max=1)

    def _forecast(self, frames: Tensor, steps: int, actions: Tensor | None, sample: bool, conserve: bool) -> Forecast:
        given = self._scaled(self.recent(frames))
        boxes = self._poses(given, steps, sample).boxes
        patches = self._patches(self._content(given, boxes).draw(sample))
        path = boxes[:, -steps - 1 :]

        def draw(time: slice) -> Tensor:
            return self._draw(patches, path[:, time], self.spec.height, self.spec.width).movedim(2, -1)

        return Forecast(self.detect_clips(frames), self.as_objects(path[:, 1:]).position, draw)
