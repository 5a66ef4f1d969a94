"""The noise of a step. It depends on the seed, the step and the rank alone, so checkpoints hold no generator."""

import numpy as np
import torch


def seed_noise(device: torch.device, *entropy: int) -> None:
    seed = int(np.random.SeedSequence(entropy).generate_state(1)[0])
    # torch.manual_seed would also note the seed for each absent kind of device, which takes a millisecond.
    source = torch.default_generator if device.type == "cpu" else torch.get_device_module(device)
    source.manual_seed(seed)
