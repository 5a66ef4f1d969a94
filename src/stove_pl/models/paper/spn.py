"""Random sum-product networks (Peharz et al., 2019), with each layer of nodes stacked in one tensor.

Axes: N samples, D variables, R repetitions, P regions of a layer, K nodes of a region.
"""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from stove_pl.numerics.networks import full_precision


class RandomSPN(nn.Module):
    """It mixes `repetitions` binary trees, each of which halves the variables at random, `depth` times over.

    A leaf region holds `gaussians` factorised Gaussians. An inner region holds `sums` mixtures of all products of one
    node from each of its halves, which are regions 2p and 2p+1 of the layer below. The root is one such mixture over
    all repetitions.
    """

    region: Tensor  # (R, D): the leaf region of each variable. It is stored with the weights.

    def __init__(
        self, variables: int, *, repetitions: int, depth: int, gaussians: int, sums: int, variance: tuple[float, float]
    ) -> None:
        super().__init__()
        self.regions, self.variance_range = 2**depth, variance
        ranks = torch.stack([torch.randperm(variables) for _ in range(repetitions)])
        self.register_buffer("region", ranks * self.regions // variables)
        self.mean = _parameter(repetitions, variables, gaussians)
        self.variance_logit = _parameter(repetitions, variables, gaussians)
        nodes = [gaussians] + [sums] * (depth - 1)
        self.sum_logits = nn.ParameterList(
            _parameter(repetitions, self.regions // 2 ** (layer + 1), below**2, sums)
            for layer, below in enumerate(nodes[:-1])
        )
        self.root_logits = _parameter(repetitions, nodes[-1] ** 2)

    @property
    def variance(self) -> Tensor:
        low, high = self.variance_range
        return low + (high - low) * self.variance_logit.sigmoid()

    def weights(self) -> list[Tensor]:
        """Give each layer's mixture weights (R, P, K², K'), bottom first. The root's sum to 1 over all repetitions."""
        root = self.root_logits.flatten().softmax(0).view_as(self.root_logits)
        return [logits.softmax(2) for logits in self.sum_logits] + [root[:, None, :, None]]

    @full_precision
    def forward(self, x: Tensor, observed: Tensor) -> Tensor:
        """Give the log density (N) of x (N, D). `observed` is 1 where a variable counts, 0 where it is marginalised."""
        return self._activations(x, observed)[-1].logsumexp(0).flatten()

    @torch.no_grad()
    @full_precision
    def most_probable(self, x: Tensor, observed: Tensor) -> Tensor:
        """Approximate the most probable explanation (N, D), by following each sum's strongest child to the leaves."""
        *inputs, root = self._activations(x, observed)
        samples = torch.arange(len(x), device=x.device)
        repetition = root.argmax(0).flatten()
        node = repetition.new_zeros(len(x), 1)  # (N, P): the chosen node of each region
        for below, weights in zip(reversed(inputs), reversed(self.weights()), strict=True):
            below = below[repetition, :, :, samples]  # (N, 2P, K)
            products = (below[:, 0::2, :, None] + below[:, 1::2, None, :]).flatten(2)
            chosen = weights[repetition].take_along_dim(node[..., None, None], dim=3).squeeze(3)
            child, nodes = (products + chosen.log()).argmax(2), below.shape[2]
            node = torch.stack([child // nodes, child % nodes], dim=2).flatten(1)
        gaussian = node.gather(1, self.region[repetition])
        return self.mean[repetition.unsqueeze(1), torch.arange(x.shape[1], device=x.device), gaussian]

    def _activations(self, x: Tensor, observed: Tensor) -> list[Tensor]:
        """Give the log values (R, P, K, N) of all layers, leaves first. With samples last, all of it vectorises."""
        layers = [self._leaves(x, observed)]
        for weights in self.weights():
            peak = layers[-1].detach().amax(2, keepdim=True)
            left, right = (layers[-1] - peak).exp().unflatten(1, (-1, 2)).unbind(2)
            # Σ w l r over both halves' nodes, without forming their products: first over the right, then the left.
            inner = weights.unflatten(2, (left.shape[2], -1)).mT.flatten(2, 3) @ right
            mixed = (inner.unflatten(2, (left.shape[2], -1)) * left.unsqueeze(3)).sum(2)
            layers.append(mixed.log() + peak[:, 0::2] + peak[:, 1::2])
        return layers

    def _leaves(self, x: Tensor, observed: Tensor) -> Tensor:
        """Evaluate all leaves by a few matrix products, since a Gaussian's log density is quadratic in x."""
        variance = self.variance
        precision = variance.reciprocal()
        constant = -0.5 * (self.mean.square() * precision + (2 * math.pi * variance).log())
        coefficients = torch.stack([constant, self.mean * precision, -0.5 * precision])  # (3, R, D, K)
        member = F.one_hot(self.region, self.regions)  # (R, D, P)
        of_one, of_x, of_square = (coefficients.unsqueeze(3) * member.unsqueeze(-1)).transpose(1, 2).flatten(2)
        weighted = observed * x
        leaves = (observed @ of_one).addmm(weighted, of_x).addmm(weighted * x, of_square)
        return leaves.T.contiguous().view(len(self.region), self.regions, -1, len(x))


def _parameter(*shape: int) -> nn.Parameter:
    return nn.Parameter(nn.init.trunc_normal_(torch.empty(shape), std=0.1, a=-0.2, b=0.2))
