"""Sequential attend, infer, repeat (Kosiorek et al., 2018), with the number of objects fixed, as STOVE's paper has it.

All objects are discovered in the first frame and propagated through the others, so there are no presence variables.
An object's latent is its `where` (the logits of a box's centre and half extent) followed by its `what`.
"""

import math

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from stove_pl.baselines.baseline import BoxBaseline
from stove_pl.baselines.networks import SMALLEST_STD, GaussianHead, cut, dense, pixel_likelihood, place
from stove_pl.config.schema import ModelConfig
from stove_pl.models.video_model import Forecast
from stove_pl.state import Gaussian, Terms, VideoSpec

WHERE = 4  # the numbers of a box
FIRST_EXTENT = -1.0  # the mean logit of a discovered box's half extent
NARROW = -3.0  # `where` starts out with small deviations
CHANGE = 0.1  # the factor on the outputs that change a latent
GLIMPSE_SCALE = 0.25  # and on those that draw a glimpse


def _boxes(latent: Tensor) -> Tensor:
    return torch.cat([latent[..., :2].tanh(), (latent[..., 2:WHERE] + FIRST_EXTENT).sigmoid() + 1e-3], dim=-1)


def _joined(where: Gaussian, what: Gaussian) -> Gaussian:
    return Gaussian.join([where, what], lambda parts: torch.cat(parts, dim=-1))


class GlimpseEncoder(nn.Module):
    """It encodes the `what` (B, O, ·) that is seen in frames (B, C, H, W) at some `where` (B, O, 4)."""

    def __init__(self, channels: int, cells: int, hidden: int, what: int) -> None:
        super().__init__()
        self.cells = cells
        self.network = nn.Sequential(dense(nn.ELU, channels * cells**2, hidden, hidden), GaussianHead(hidden, what))

    def forward(self, frames: Tensor, where: Tensor) -> Gaussian:
        return self.network(cut(frames, _boxes(where), self.cells).flatten(-3))


class DiscoveryNetwork(nn.Module):
    """An RNN finds the objects one by one, which gives q(z_0 | x_0)."""

    def __init__(self, spec: VideoSpec, hidden: int, what: int) -> None:
        super().__init__()
        self.objects, self.width = spec.objects, WHERE + what
        self.frame_encoder = dense(nn.ELU, spec.channels * spec.height * spec.width, hidden, hidden)
        self.rnn = nn.RNNCell(hidden + self.width, hidden)
        self.where = nn.Sequential(dense(nn.ELU, hidden, hidden, hidden), GaussianHead(hidden, WHERE, NARROW))

    def forward(self, frames: Tensor, look: GlimpseEncoder, sample: bool) -> tuple[Tensor, Gaussian]:
        """Give the latents (B, O, ·), and the distribution that they were drawn from."""
        features, state = self.frame_encoder(frames.flatten(1)), None
        latents, posteriors = [frames.new_zeros(len(frames), self.width)], []
        for _ in range(self.objects):
            state = self.rnn(torch.cat([features, latents[-1]], dim=-1), state)
            place_of = self.where(state)
            where = place_of.draw(sample)
            what = look(frames, where.unsqueeze(1))[:, 0]
            latents.append(torch.cat([where, what.draw(sample)], dim=-1))
            posteriors.append(_joined(place_of, what))
        return torch.stack(latents[1:], dim=1), Gaussian.over_time(posteriors)


class Propagation(nn.Module):
    """For q(z_t | x_t, z_t-1), a first glimpse moves each object's `where`, and a second one updates its `what`."""

    def __init__(self, hidden: int, what: int) -> None:
        super().__init__()
        width = WHERE + what
        self.propose = nn.Sequential(dense(nn.ELU, hidden, hidden // 2), nn.Linear(hidden // 2, WHERE))
        self.relation = nn.RNNCell(what + 2 * width + hidden, hidden)
        self.move = nn.Sequential(
            dense(nn.ELU, 2 * hidden + WHERE, hidden, hidden), GaussianHead(hidden, WHERE, NARROW)
        )
        self.temporal = nn.GRUCell(hidden + WHERE + 2 * what, hidden)
        self.remembered = GaussianHead(hidden, what)
        self.gates = nn.Linear(hidden, 3 * what)

    def forward(
        self, frames: Tensor, last: Tensor, memory: Tensor, look: GlimpseEncoder, sample: bool
    ) -> tuple[Tensor, Gaussian, Tensor]:
        """Give what discovery gives, and each object's new temporal state (B, O, hidden)."""
        proposed = look(frames, last[..., :WHERE] + CHANGE * self.propose(memory)).mean
        latents = [torch.zeros_like(last[:, 0])]
        posteriors = []
        memories = []
        state = None
        for before, glimpse, own in zip(last.unbind(1), proposed.unbind(1), memory.unbind(1), strict=True):
            old_where, old_what = before.tensor_split([WHERE], dim=-1)
            state = self.relation(torch.cat([glimpse, latents[-1], before, own], dim=-1), state)
            change = self.move(torch.cat([state, old_where, own], dim=-1))
            place_of = Gaussian(old_where + CHANGE * change.mean, change.std)
            where = place_of.draw(sample)
            seen = look(frames, where.unsqueeze(1))[:, 0]
            memories.append(self.temporal(torch.cat([state, where, seen.mean, seen.std], dim=-1), own))
            what = self._blend(old_what, seen, memories[-1])
            latents.append(torch.cat([where, what.draw(sample)], dim=-1))
            posteriors.append(_joined(place_of, what))
        return torch.stack(latents[1:], dim=1), Gaussian.over_time(posteriors), torch.stack(memories, dim=1)

    def _blend(self, old: Tensor, seen: Gaussian, memory: Tensor) -> Gaussian:
        """Choose by gates between the last `what`, the one in the glimpse, and what the temporal state suggests."""
        remembered = self.remembered(memory)
        keep, see, recall = self.gates(memory).sigmoid().chunk(3, dim=-1)
        mean = keep * old + see * seen.mean + recall * remembered.mean
        return Gaussian(mean, see * seen.std + recall * remembered.std + SMALLEST_STD)


class Prior(nn.Module):
    """The prior p(z_t | z_<t) makes the predictions. It is a GRU for each object, with no interaction."""

    def __init__(self, hidden: int, what: int) -> None:
        super().__init__()
        self.rnn = nn.GRU(WHERE + what, hidden)
        self.where = GaussianHead(hidden, WHERE, NARROW)
        self.what = GaussianHead(hidden, what)

    def forward(self, latents: Tensor, state: Tensor | None = None) -> tuple[Gaussian, Tensor]:
        """Give the distribution after each of the latents (B, T, O, ·), and the state to go on from."""
        states, state = self.rnn(latents.transpose(0, 1).flatten(1, 2), state)
        states = states.unflatten(1, (len(latents), -1)).transpose(0, 1)
        change = _joined(self.where(states), self.what(states))
        return Gaussian(latents + CHANGE * change.mean, change.std), state


class SQAIR(BoxBaseline):
    """SQAIR sees glimpses of `cells` × `cells` values, and bounds the likelihood with `particles` samples."""

    def __init__(
        self,
        spec: VideoSpec,
        config: ModelConfig,
        *,
        hidden: PositiveInt = 256,
        what: PositiveInt = 50,
        cells: PositiveInt = 20,
        particles: PositiveInt = 5,
    ) -> None:
        super().__init__(spec, config)
        self.hidden, self.particles, self.shape = hidden, particles, (spec.channels, cells, cells)
        self.look = GlimpseEncoder(spec.channels, cells, hidden, what)
        self.discovery = DiscoveryNetwork(spec, hidden, what)
        self.propagation = Propagation(hidden, what)
        self.prior = Prior(hidden, what)
        self.decoder = nn.Sequential(dense(nn.ELU, what, hidden, hidden), nn.Linear(hidden, math.prod(self.shape)))

    def objective(self, window: Tensor, actions: Tensor | None) -> Terms:
        """Give the importance-weighted bound, for each frame."""
        frames = window.repeat(self.particles, 1, 1, 1, 1)
        latents, posterior = self._infer(frames, sample=True)
        first = Gaussian(torch.zeros_like(latents[:, :1]), torch.ones_like(latents[:, :1]))
        prior = Gaussian.join([first, self.prior(latents)[0][:, :-1]], lambda parts: torch.cat(parts, dim=1))
        image = pixel_likelihood(self._draw(latents), frames).sum(1)
        divergence = (posterior.log_prob(latents) - prior.log_prob(latents)).sum((1, 2, 3))
        bound = (image - divergence).view(self.particles, -1).logsumexp(0) - math.log(self.particles)
        terms = {"loss": -bound, "image": image, "divergence": divergence}
        return {name: term.mean() / window.shape[1] for name, term in terms.items()}

    def boxes(self, frames: Tensor) -> Tensor:
        return _boxes(self._infer(frames, sample=False)[0])

    def _infer(self, frames: Tensor, sample: bool) -> tuple[Tensor, Gaussian]:
        latent, posterior = self.discovery(frames[:, 0], self.look, sample)
        latents = [latent]
        posteriors = [posterior]
        memory = latent.new_zeros(*latent.shape[:2], self.hidden)
        for frame in frames.unbind(1)[1:]:
            latent, posterior, memory = self.propagation(frame, latent, memory, self.look, sample)
            latents.append(latent)
            posteriors.append(posterior)
        return torch.stack(latents, dim=1), Gaussian.over_time(posteriors)

    def _draw(self, latents: Tensor) -> Tensor:
        glimpses = GLIMPSE_SCALE * self.decoder(latents[..., WHERE:]).unflatten(-1, self.shape)
        return place(glimpses, _boxes(latents), self.spec.height, self.spec.width)

    def _forecast(self, frames: Tensor, steps: int, actions: Tensor | None, sample: bool, conserve: bool) -> Forecast:
        latents, state = [self._infer(self.recent(frames), sample)[0]], None
        for _ in range(steps):
            following, state = self.prior(latents[-1], state)
            latents.append(following[:, -1:].draw(sample))
        path = torch.cat(latents, dim=1)[:, -steps - 1 :]

        @torch.no_grad()
        def draw(time: slice) -> Tensor:
            return self._draw(path[:, time]).clamp(0, 1).movedim(2, -1)

        return Forecast(self.detect_clips(frames), self.as_objects(_boxes(path[:, 1:])).position, draw)
