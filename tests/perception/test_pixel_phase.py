import math

import numpy as np
import pytest
import torch

from stove_envs import Billiards, Gravity
from stove_pl.perception.pixel_phase import PixelPhase

PIXEL = 2 / 50


def paths(scene, count=128):
    return torch.from_numpy(scene.in_frame(scene.trajectories(count, 12, np.random.default_rng(0)))[0])


@pytest.mark.parametrize("scene", [Gravity(), Billiards()])
def test_motion_alone_shows_an_error_that_repeats_with_the_pixels(scene):
    true = paths(scene)
    angle = 2 * math.pi * (true + 1) / PIXEL
    noise = 2e-5 * torch.randn_like(true)
    seen = true + noise + 2e-4 * angle.sin() + 1e-4 * (2 * angle.flip(-1)).sin()
    phase = PixelPhase(PIXEL, (1.0, 1.0))
    phase.fit(seen)
    assert (phase(seen) - true).std() < 1.2 * noise.std() < 0.2 * (seen - true).std()


@pytest.mark.parametrize("case", ["noise", "few", "still"])
def test_it_corrects_nothing_without_evidence(case):
    true = paths(Gravity())
    seen = {"noise": true + 1e-3 * torch.randn_like(true), "few": true[:2], "still": true[:, :1].expand_as(true)}[case]
    phase = PixelPhase(PIXEL, (1.0, 1.0))
    phase.fit(seen)
    assert torch.equal(phase(seen), seen)
