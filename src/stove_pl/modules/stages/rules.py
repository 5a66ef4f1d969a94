"""The stage of the overlay `online`, which an agent repeats as its experience grows."""

from typing import Any

import torch

from stove_pl.modules.base import Estimator
from stove_pl.rules.experience import Experience
from stove_pl.rules.learning.rulebook import learn_rules


class RuleLearning(Estimator):
    """It learns the kinds' sizes and the decision trees anew, from an `Experience` in place of videos."""

    @torch.no_grad()
    def fit(self, model: Any, videos: Experience) -> None:
        model.tracker.learn_sizes(videos.regions)
        model.dynamics.rules = learn_rules(videos.steps(model), model.spec)
        model.reward.calibrate(torch.tensor(videos.rewards, dtype=torch.float64))
