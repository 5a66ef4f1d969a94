"""When a short video keeps its networks."""

import pytest

from stove_pl.modules.stages.laws import convincing_on_few


@pytest.mark.parametrize(
    ("gain", "held_out_gain", "kept"),
    [
        (0.3, 0.3, True),
        (0.3, None, True),
        (0.6, 0.1, True),
        (0.3, 0.1, False),
        (0.1, 0.6, False),
        (0.9, 0.0, False),  # learned by heart
    ],
)
def test_a_decisive_gain_needs_only_the_agreement_of_held_out_frames(gain, held_out_gain, kept):
    assert convincing_on_few(gain, held_out_gain) is kept
