import numpy as np
import torch
from hypothesis import given
from hypothesis import strategies as st

from support.games import BLUE, GREEN, RED, blank_model, picture


def seen(frames):
    """The centres and sizes (T, O, 2) in pixels of the objects that are ever present, and their presence (T, O)."""
    model = blank_model(*frames[0].shape[:2])
    model.tracker.learn_sizes([model.tracker.learn_colours(frame, model.backdrop) for frame in frames])
    tracks, spec = model.track(np.array([frames])), model.spec
    ever = tracks.present[0].any(0)
    centres, sizes = (tracks.positions[0] + torch.tensor(spec.edge)) / spec.pixel, 2 * tracks.sizes[0] / spec.pixel
    return centres[:, ever].numpy(), sizes[:, ever].numpy(), tracks.present[0][:, ever].numpy()


@given(
    st.lists(
        st.tuples(*[st.integers(0, 3)] * 2, *[st.integers(2, 7)] * 2, st.sampled_from([RED, GREEN])),
        min_size=1,
        max_size=4,
    )
)
def test_boxes_are_found_exactly(drawn):
    boxes = [(12 * cell + x, y + 9, width, height, colour) for cell, (x, y, width, height, colour) in enumerate(drawn)]
    (centres,), (sizes,), _ = seen([picture(boxes)])
    order, true = centres[:, 0].argsort(), np.array([box[:4] for box in boxes])
    np.testing.assert_allclose(sizes[order], true[:, 2:], atol=1e-4)
    np.testing.assert_allclose(centres[order], true[:, :2] + true[:, 2:] / 2, atol=1e-4)


def test_a_soft_disc_is_placed_to_a_fraction_of_a_pixel():
    y, x = np.mgrid[:32, :48] + 0.5
    true = np.array([10.2, 12.7]) + np.arange(12)[:, None] * [1.37, 0.61]
    covers = [(4.5 - np.hypot(x - cx, y - cy)).clip(0, 1)[..., None] for cx, cy in true]
    centres, _, _ = seen([(picture([]) * (1 - cover) + cover * np.array(RED)).round().astype("u1") for cover in covers])
    np.testing.assert_allclose(centres[:, 0], true, atol=0.05)


def test_a_box_goes_on_beyond_the_edge_and_behind_a_wall():
    lefts = np.arange(-4, 38, 2)
    centres, sizes, _ = seen([picture([(x, 10, 6, 4, RED), (38, 2, 8, 28, BLUE)]) for x in lefts])
    box = sizes[0, :, 1].argmin()
    np.testing.assert_allclose(centres[:, box, 0], lefts + 3, atol=1e-4)


def test_a_thin_line_is_no_object_and_does_not_cut_one_in_two():
    _, (sizes,), _ = seen([picture([(0, 12, 48, 1, RED), (10, 10, 12, 6, RED), (15, 0, 1, 32, GREEN)])])
    np.testing.assert_allclose(sizes, [[12, 6]], atol=0.4)


def test_an_object_keeps_its_index_as_others_come_and_go_and_as_it_changes_colour():
    frames = [
        picture([(4 + 2 * t, 20, 5, 5, RED if t < 4 else GREEN), *[(40 - t, 3, 4, 4, RED)] * (2 <= t < 6)])
        for t in range(8)
    ]
    centres, _, present = seen(frames)
    assert present.T.tolist() == [[True] * 8, [2 <= t < 6 for t in range(8)]]
    np.testing.assert_allclose(np.diff(centres[:, 0, 0]), 2, atol=1e-4)
