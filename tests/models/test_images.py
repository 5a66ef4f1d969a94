import pytest
import torch

import stove_pl
from stove_pl.data import Videos
from stove_pl.models.paper.lstm_detector import LSTMDetector
from stove_pl.models.paper.supair import Supair
from stove_pl.numerics.assignment import align, reorder
from stove_pl.perception.background import Backdrop
from stove_pl.perception.geometry import crop, paste, pixel_centres, to_unit
from stove_pl.state import Objects, VideoSpec

SPEC = VideoSpec(height=20, width=40, channels=1, objects=2, radius=0.2)


def test_coordinates_have_one_scale_and_y_points_down():
    x, y = pixel_centres(SPEC, torch.empty(()))
    assert [x[0], x[-1], y[0], y[-1]] == pytest.approx([-0.975, 0.975, -0.475, 0.475])


def test_a_box_on_pixel_edges_crops_and_pastes_those_pixels():
    image, position, half_extent = torch.rand(1, 1, 20, 40), torch.tensor([[[0.5, -0.2]]]), torch.full((1, 1, 2), 0.1)
    patch = crop(image, position, half_extent, cells=4)
    expected = torch.zeros_like(image)
    expected[..., 4:8, 28:32] = image[..., 4:8, 28:32]
    torch.testing.assert_close(patch[:, 0], image[..., 4:8, 28:32])
    torch.testing.assert_close(
        paste(patch[:, :, 0], position, half_extent, torch.ones(1, 1, 1), SPEC, window=8), expected
    )


def test_later_boxes_and_the_background_marginalise_what_is_covered():
    supair = Supair(SPEC, overlap_penalty=10)
    position, half_extent = (
        torch.tensor([[[0.0, 0.0], [0.25, 0.0]], [[-0.5, 0.0], [1.0, 0.0]]]),
        torch.full((2, 2, 2), 0.25),
    )
    assert supair.visible(position, half_extent).mean((2, 3)).flatten().tolist() == pytest.approx([1, 0.5, 1, 0.5])
    assert (1 - supair.uncovered(position, half_extent)).sum((1, 2)).tolist() == pytest.approx([150, 150])


def test_the_image_likelihood_is_background_plus_patches_by_area_plus_the_overlap_prior():
    supair, image = Supair(SPEC, overlap_penalty=10), torch.rand(1, 1, 20, 40)
    objects = Objects(torch.tensor([[[0.0, 0.0], [0.25, 0.0]]]), torch.tensor([[[0.25, 1.0]] * 2]), torch.ones(1, 2, 1))
    free, right_half = torch.ones(20, 40), (torch.arange(10) >= 5).float().repeat(1, 10)
    free[5:15, 15:30] = 0
    expected = (
        supair.background_spn(image.flatten(1), free.view(1, -1))
        + 0.25**2 * supair.object_spn(image[..., 5:15, 15:25].flatten(1), torch.ones(1, 100))
        + 0.25**2 * supair.object_spn(image[..., 5:15, 20:30].flatten(1), right_half)
        + torch.distributions.Exponential(10.0).log_prob(torch.tensor([0.0, 0.5])).sum()
    )
    torch.testing.assert_close(
        supair.log_likelihood(image, objects, Backdrop(20, 40, 1)), expected, rtol=1e-5, atol=1e-3
    )


def test_the_spelled_out_lstm_is_torchs():
    detector, lstm, pixels = LSTMDetector(SPEC, hidden=16), torch.nn.LSTM(800, 16, batch_first=True), torch.rand(3, 800)
    weights = {"weight_ih_l0": detector.from_frame.weight.T, "weight_hh_l0": detector.from_hidden.weight}
    lstm.load_state_dict(weights | {"bias_ih_l0": detector.bias, "bias_hh_l0": 0 * detector.bias})
    torch.testing.assert_close(detector._attend(pixels), lstm(pixels.unsqueeze(1).expand(-1, 2, -1))[0])


@pytest.mark.parametrize(("scene", "radius"), [("billiards", 0.24), ("gravity", 2 / 15)])
def test_radius_and_proposals_need_no_training(scene, radius):
    config = stove_pl.configure(scene, "smoke")
    videos = Videos(config.data)
    model, clips = stove_pl.build_model(config, videos), videos.test
    assert model.spec.radius == pytest.approx(radius, rel=0.1)
    found, true = model.track(clips.frames).positions, torch.from_numpy(clips.positions)
    assert (reorder(found, align(found, true)) - true).norm(dim=-1).mean() < model.spec.pixel


def test_the_trained_spns_reconstruct_a_frame():
    model = stove_pl.load("billiards")
    frames = to_unit(torch.from_numpy(Videos(stove_pl.configure("billiards", "smoke").data).test.frames[:, 0]))
    drawn = model.supair.render(model.detect(frames).draw(sample=False), model.backdrop, evidence=frames)
    assert (drawn - frames).square().mean() < 0.3 * frames.var()
