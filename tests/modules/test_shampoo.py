import torch
from torch import nn

from stove_pl.modules.shampoo import BETAS, Shampoo


def fit(make, steps):
    """A regression on strongly correlated inputs."""
    torch.manual_seed(0)
    layer, x = nn.Linear(16, 4), torch.randn(256, 16) @ torch.randn(16, 16) @ torch.randn(16, 16) / 16
    y, optimizer = x @ torch.randn(16, 4), make(layer)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
    for _ in range(steps):
        optimizer.zero_grad()
        (loss := (layer(x) - y).square().mean()).backward()
        optimizer.step()
        schedule.step()
    return layer, loss.item()


def adam(layer):
    return torch.optim.Adam(layer.parameters(), 0.1, BETAS)


def test_without_matrices_it_is_torchs_adam():
    ours, _ = fit(lambda layer: Shampoo(layer.parameters(), 0.1, []), 30)
    torch.testing.assert_close(ours.state_dict(), fit(adam, 30)[0].state_dict())


def test_it_fits_correlated_inputs_far_better_than_adam():
    assert fit(lambda layer: Shampoo(layer.parameters(), 0.1, [layer.weight]), 150)[1] < 0.1 * fit(adam, 150)[1]
