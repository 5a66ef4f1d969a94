"""The variational RNN (Chung et al., 2015): a latent vector for each frame, and no notion of objects."""

import torch
from pydantic import PositiveInt
from torch import Tensor, nn
from torch.nn import functional as F

from stove_pl.baselines.baseline import Baseline
from stove_pl.baselines.networks import GaussianHead, dense
from stove_pl.config.schema import ModelConfig
from stove_pl.errors import StoveError
from stove_pl.models.video_model import Forecast
from stove_pl.state import Detections, Gaussian, Terms, VideoSpec


class VRNN(Baseline):
    """A VRNN predicts frames alone, from a GRU of `hidden` units and `latents` random numbers for each frame."""

    has_objects = False

    def __init__(
        self, spec: VideoSpec, config: ModelConfig, *, hidden: PositiveInt = 512, latents: PositiveInt = 32
    ) -> None:
        super().__init__(spec, config)
        pixels = spec.channels * spec.height * spec.width
        self.frame_features = dense(nn.ReLU, pixels, hidden, hidden)
        self.latent_features = dense(nn.ReLU, latents, hidden)
        self.prior = nn.Sequential(dense(nn.ReLU, hidden, hidden), GaussianHead(hidden, latents))
        self.posterior = nn.Sequential(dense(nn.ReLU, 2 * hidden, hidden, hidden), GaussianHead(hidden, latents))
        self.decoder = nn.Sequential(dense(nn.ReLU, 2 * hidden, hidden, hidden), nn.Linear(hidden, pixels))
        self.recurrence = nn.GRUCell(2 * hidden, hidden)

    def objective(self, window: Tensor, actions: Tensor | None) -> Terms:
        """Give the ELBO of a frame, with Bernoulli pixels."""
        posterior, states, latents = self._infer(window, sample=True)
        logits = self.decoder(torch.cat([latents, states], dim=-1)).float()
        image = -F.binary_cross_entropy_with_logits(logits, window.flatten(2), reduction="none").sum(-1).mean()
        divergence = posterior.divergence(self.prior(states)).sum(-1).mean()
        return {"loss": divergence - image, "image": image, "divergence": divergence}

    def detect_clips(self, frames: Tensor) -> Detections:
        raise StoveError("a VRNN has no objects, and so no positions; use the frames that it predicts")

    def _infer(self, frames: Tensor, sample: bool) -> tuple[Gaussian, Tensor, Tensor]:
        """Give each frame's posterior, the recurrent state before it, and the features of its latent."""
        seen = self.frame_features(frames.flatten(2)).unbind(1)
        posteriors, states, latents = [], [torch.zeros_like(seen[0])], []
        for features in seen:
            posteriors.append(self.posterior(torch.cat([features, states[-1]], dim=-1)))
            latents.append(self.latent_features(posteriors[-1].draw(sample)))
            if len(states) < len(seen):
                states.append(self.recurrence(torch.cat([features, latents[-1]], dim=-1), states[-1]))
        return Gaussian.over_time(posteriors), torch.stack(states, dim=1), torch.stack(latents, dim=1)

    def _forecast(self, frames: Tensor, steps: int, actions: Tensor | None, sample: bool, conserve: bool) -> Forecast:
        """Draw from the prior, decode, and feed the result back."""
        frames = self.recent(frames)
        _, states, latents = self._infer(frames, sample)
        state = states[:, -1]
        latent = latents[:, -1]
        frame = frames[:, -1].flatten(1)
        codes = [torch.cat([latent, state], dim=-1)]
        for _ in range(steps):
            state = self.recurrence(torch.cat([self.frame_features(frame), latent], dim=-1), state)
            latent = self.latent_features(self.prior(state).draw(sample))
            codes.append(torch.cat([latent, state], dim=-1))
            frame = self.decoder(codes[-1]).sigmoid()

        @torch.no_grad()
        def draw(time: slice) -> Tensor:
            drawn = self.decoder(torch.stack(codes[time], dim=1)).float().sigmoid()
            return drawn.unflatten(-1, frames.shape[2:]).movedim(2, -1)

        return Forecast(None, None, draw)
