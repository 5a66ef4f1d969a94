"""A camera's videos."""

from functools import partial

from bench import Row
from markdown import Table, digits, with_error
from pages.laws import law_names
from records import read
from scoring.real_clips import Clip, score

SHOWN = {  # and whose each is
    "bauble": ("A bauble on a thread", "juangomez177/Pendulum_Oscillatory_Motion"),
    "rod": ("A ball on a rod", "physics-from-video/morpheus-bench"),
    "cart": ("A cart between springs", "OpenPhysics/TrackLab"),
    "tennis": ("A bouncing tennis ball", "Debian's python3-mecavideo"),
    "disc": ("A dot on a slowing disc", "umartechboy/PhysTrack"),
}
# Of the reference tracks, in frames where it has a unit.
REFERENCE = {"bauble": ("period", "78.2"), "rod": ("period", "121"), "cart": ("period", "36.1")}
REFERENCE["tennis"] = "restitution", "About 0.8"
CLIPS = {
    "bauble": Clip("pendulum_red_bauble.mp4", start=0, split=210, end=305, horizon=30),
    "rod": Clip("morpheus_pendulum_rod.webm", start=0, split=300, end=439, horizon=30),
    "cart": Clip("spring_cart_a.webm", start=15, split=170, end=242, horizon=30),
    "tennis": Clip("tennis_ball_drop.mp4", start=15, split=185, end=255, horizon=30),
    "disc": Clip("rotating_disc.mp4", start=100, split=750, end=1050, horizon=60),
}


def clips_table() -> Table:
    rows: Table = [("Clip", "From", "Objects", "Track", "Prediction", "Standing still", "Seconds", "GB", "Laws")]
    for name, described in SHOWN.items():
        run = read(f"footage/{name}")
        figures = (run[key] for key in ("track_error", "prediction_error", "still_error", "cpu_seconds", "gigabytes"))
        rows.append((*described, str(run["objects"]), *map(digits, figures), law_names(run["explanation"])))
    return rows


def parameters_table() -> Table:
    rows: Table = [("Clip", "Parameter", "Reference track", "Found")]
    for name, (parameter, reference) in REFERENCE.items():
        found = read(f"footage/{name}")["explanation"][parameter]
        rows.append((SHOWN[name][0], f"`{parameter}`", reference, with_error(found["value"], found["error"])))
    return rows


ROWS: dict[str, Row] = {
    **{name: partial(score, clip) for name, clip in CLIPS.items()},
}
TABLES = {
    "real-clips": clips_table,
    "real-parameters": parameters_table,
}
