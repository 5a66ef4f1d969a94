"""One pendulum, filmed at any moments and through any camera. Its motion comes from SciPy, not from our scenes."""

import csv
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
from scipy.integrate import solve_ivp

G, LENGTH, PIVOT, BOB = 9.81, 0.8, (0.8, 0.15), 0.1  # in metres and seconds
PERIOD = 2 * np.pi * np.sqrt(LENGTH / G)  # of small swings
SCENE = 1.6, 1.2
_ANGLE = solve_ivp(
    lambda t, y: [y[1], -G / LENGTH * np.sin(y[0])], (0, 30), [0.6, 0], dense_output=True, rtol=1e-10
).sol
TICKS = 3600  # a second's; all usual rates divide it


def bob_at(seconds):
    """In metres, (T, 2)."""
    angle = _ANGLE(np.asarray(seconds))[0]
    return PIVOT + LENGTH * np.stack([np.sin(angle), np.cos(angle)], axis=-1)


def discs(centres, radius, size):
    """RGB frames of one soft disc, for centres (T, 2) and a size (W, H) in pixels."""
    y, x = np.mgrid[: size[1], : size[0]] + 0.5
    cover = (radius + 0.5 - np.hypot(x - centres[:, 0, None, None], y - centres[:, 1, None, None])).clip(0, 1)
    return (30 + 200 * cover[..., None].repeat(3, axis=-1)).round().astype(np.uint8)


def film(path, seconds, stamps=None, scale=40):
    """Pictures that are taken at `seconds` and stamped with `stamps`, at `scale` pixels a metre."""
    frames = discs(scale * bob_at(seconds), scale * BOB, [round(scale * side) for side in SCENE])
    return save_timed(path, frames, seconds if stamps is None else stamps)


def save_timed(path, frames, stamps):
    with av.open(str(path), "w") as container:
        rate = Fraction(1 / np.median(np.diff(stamps))).limit_denominator(1001)
        stream = container.add_stream("libx264rgb", rate, options={"crf": "0", "preset": "ultrafast"})
        stream.height, stream.width, stream.pix_fmt = *frames.shape[1:3], "rgb24"
        stream.time_base = stream.codec_context.time_base = Fraction(1, TICKS)
        for pixels, stamp in zip(frames, stamps, strict=True):
            frame = av.VideoFrame.from_ndarray(pixels)
            frame.pts, frame.time_base = round(stamp * TICKS), stream.codec_context.time_base
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return Path(path)


def at_rate(rate, duration):
    return np.arange(round(rate * duration)) / rate


def saved_at(filmed, saved, duration):
    """The moments and the stamps of a video whose rate was raised by repeating frames."""
    numbers = np.arange(round(saved * duration))
    return numbers * filmed // saved / filmed, numbers / saved


def centroids(frames):
    """Of the disc in frames (..., H, W, C), in a clip's coordinates."""
    weight, (height, width) = (frames[..., 0] - 30.0).clip(min=0), frames.shape[-3:-1]
    pixels = np.stack([(weight * axis).sum((-2, -1)) for axis in np.indices((height, width))[::-1]], axis=-1)
    return (2 * (pixels / weight.sum((-2, -1))[..., None].clip(min=1) + 0.5) - (width, height)) / max(width, height)


def read_table(path):
    """The columns of a prediction's CSV."""
    with Path(path).open() as file:
        rows = list(csv.DictReader(file))
    return {
        name: np.array([row[name] if name == "kind" else float(row[name] or "nan") for row in rows]) for name in rows[0]
    }
