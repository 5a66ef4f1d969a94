"""The laws of one event, without a model."""

from functools import partial

from bench import Bench, Figures, Row
from markdown import Table, digits, percent, with_error
from records import read
from scoring import generated_events, peer_sindy, real_events, track_speed


def speed(bench: Bench) -> Figures:
    sources = {
        "A table of 4,177 rows": bench.outside("tracks/tracker_pendulum.txt"),
        "The bauble's 305 frames": bench.outside("real/pendulum_red_bauble.mp4"),
        "300 generated frames at 720p": track_speed.generated(300, bench),
    }
    bench.stove("explain", sources["The bauble's 305 frames"])  # which warms the kernels
    return {"sources": {label: bench.stove("explain", source)[1] for label, source in sources.items()}}


def stated(quantity: Figures | None) -> str:
    return with_error(quantity["value"], quantity["error"]) if quantity else "–"


def clips_table(row: str) -> Table:
    rows: Table = [("Clip", "Its laws", "Verdict", "Laws named", "Value", "Found", "Right")]
    for clip in read(row)["clips"].values():
        known = clip["expected"]
        value = f"`{known['key']}` {known['value']}" if known["key"] else "–"
        named, found = " ".join(clip["terms"]) or "–", stated(clip.get(known["key"]))
        shows = known["shows"][0].upper() + known["shows"][1:]
        rows.append((shows, known["laws"], clip["verdict"], named, value, found, "Yes" if clip["right"] else "No"))
    return rows


def others_table() -> Table:
    run = read("explaining/others")
    swing, pucks = run["tables"].values()
    seconds = {key: swing["period"][key] / swing["rate"] for key in ("value", "error")}
    periods = [
        (f"`{name}`", "Period, frames", f"{period:g}", stated(run["periods"][name]["period"]))
        for name, period in real_events.PERIODS.items()
    ]
    return [
        ("Source", "Value", "Known", "Found"),
        *periods,
        ("`tracker_pendulum.txt`", "Period, s", "1.738", stated(seconds)),
        ("`tracker_pendulum.txt`", "Length, m", "0.740", stated(swing["length"])),
        ("`collision_no_header.csv`", "Mass ratio", "0.942", stated(pucks["mass_ratio"])),
    ]


def generated_table() -> Table:
    run = read("explaining/generated")
    return [
        ("Exactly the right laws", "Values", "Within one error", "Within two", "Times wider than needed"),
        (
            f"{run['right']} of {run['events']}",
            str(run["values"]),
            percent(run["within_1"]),
            percent(run["within_2"]),
            digits(run["too_wide"]),
        ),
    ]


def lawless_table() -> Table:
    clips = [clip["verdict"] for clip in read("explaining/others")["lawless"].values()]
    paths, verdicts = read("explaining/generated")["lawless"], ("explained", "partial", "unexplained")
    return [
        ("", *(f"`{verdict}`" for verdict in verdicts)),
        ("Generated paths", *(str(paths.get(verdict, 0)) for verdict in verdicts)),
        ("Generated clips, which served development", *(str(clips.count(verdict)) for verdict in verdicts)),
    ]


def peers_table() -> Table:
    run, keys = read("explaining/pysindy"), ("events", "ours", "one_setting", "each_its_own")
    labels = {"generated": "Generated events", "real": "Experiments that have a law"}
    return [
        ("", "Events", "`stove explain`", "PySINDy, best setting for all", "PySINDy, best for each"),
        *((label, *(str(run[name][key]) for key in keys)) for name, label in labels.items()),
    ]


def speed_table() -> Table:
    costs = read("explaining/speed")["sources"].items()
    return [
        ("", "Seconds", "GB"),
        *((label, digits(own["wall_seconds"]), digits(own["gigabytes"])) for label, own in costs),
    ]


ROWS: dict[str, Row] = {
    "unseen": real_events.set_aside,
    "experiments": real_events.experiments,
    "others": real_events.others,
    "generated": generated_events.score,
    "pysindy": peer_sindy.score,
    "speed": speed,
}
TABLES = {
    "unseen-events": partial(clips_table, "explaining/unseen"),
    "experiments": partial(clips_table, "explaining/experiments"),
    "other-events": others_table,
    "generated-events": generated_table,
    "lawless": lawless_table,
    "pysindy": peers_table,
    "explain-speed": speed_table,
}
