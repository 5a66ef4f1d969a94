"""Shapes that turn, stack and hinge."""

from functools import partial

from bench import Row
from markdown import Table, digits, percent, with_error
from records import read
from scoring import phyre_b, rigid_bodies

OTHER_SHAPES = "--data.scene.shapes=[wedge,pentagon,disc,plank,box]", "--data.scene.ramp=-0.6"
OTHER_CONSTANTS = "--data.scene.fall=0.25", "--data.scene.friction=0.15", "--data.scene.restitution=0.6"
SCENES = {
    "blocks": ("The preset `blocks`", ("blocks",)),
    "other-blocks": ("With other shapes and constants", ("blocks", *OTHER_SHAPES, *OTHER_CONSTANTS)),
    "one-colour": ("With all blocks in one colour", ("blocks", "--data.scene.one_colour=true")),
    "double-pendulum": ("The preset `double-pendulum`", ("double-pendulum",)),
}
OUTSIDE = {"blocks": "Outside clips of four blocks, by Box2D", "bars": "Outside clips of two bars, by Pymunk"}
PUBLISHED = {"RPIN (Qi et al., 2021)": 42.2, "NFF": 49.2, "RSM": 57.4}


def clips_table() -> Table:
    labels = {f"outside-{name}": label for name, label in OUTSIDE.items()} | {
        name: own[0] for name, own in SCENES.items()
    }
    rows: Table = [
        ("", "Ten frames", "Twentieth", "Straight lines", "Angle, °", "Count right", "Covered", "Seconds", "GB")
    ]
    for name, label in labels.items():
        run = read(f"rigid/{name}")
        errors = (
            *map(digits, (run["ten"], run["last"])),
            f"{digits(run['straight_ten'])}, {digits(run['straight_last'])}",
        )
        shares = digits(run["angle_error"]), percent(run["count_right"]), percent(run["coverage"])
        rows.append((label, *errors, *shares, digits(run["wall_seconds"]), digits(run["gigabytes"])))
    return rows


def real_table() -> Table:
    table, film = read("rigid/real-table"), read("rigid/real-film")
    weight, rate = table["explanation"]["acceleration"], table["explanation"]["source"]["frame_rate"]
    return [
        ("", "Ours", "Beside"),
        ("The table: error over one second, mm", digits(table["error"]), "0.8 by its makers' parameters"),
        (
            "The table: gravity by `stove explain`, m/s²",
            with_error(weight["value"] * rate**2, weight["error"] * rate**2),
            "9.8086 by its makers",
        ),
        (
            "The film: error over ten frames, pixels",
            digits(film["error"]),
            f"{digits(film['straight'])} by straight lines",
        ),
    ]


def phyre_table() -> Table:
    run = read("rigid/phyre")
    seconds = f"{digits(run['seconds'])}, at most {digits(run['most_seconds'])}"
    return [
        ("", "Physics", "Folds", "AUCCESS", "Seconds a task"),
        ("Ours", "An assumed engine, with fitted constants", "1", digits(run["auccess"], 3), seconds),
        *((f"{name}, as published", "Learned", "10", str(value), "–") for name, value in PUBLISHED.items()),
    ]


ROWS: dict[str, Row] = {
    **{f"outside-{name}": partial(rigid_bodies.outside_clips, name) for name in OUTSIDE},
    **{name: partial(rigid_bodies.scene, name, arguments) for name, (_, arguments) in SCENES.items()},
    "real-table": rigid_bodies.real_table,
    "real-film": rigid_bodies.real_film,
    "phyre": phyre_b.score,
}
TABLES = {"rigid-clips": clips_table, "rigid-real": real_table, "phyre": phyre_table}
