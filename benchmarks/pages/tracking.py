"""Tracks without a model."""

import csv

from bench import Bench, Figures, Row
from markdown import Table, digits
from records import ROOT, read
from scoring import peer_trackers, real_tracks, thresholds, track_speed

PEERS = {"csrt": "CSRT, given the first box", "trackpy": "trackpy, given the diameter"}


def unseen_clips() -> list[dict[str, str]]:
    with (ROOT / "benchmarks" / "unseen_clips.csv").open() as file:
        return list(csv.DictReader(file))


def unseen(bench: Bench) -> Figures:
    """The count that each clip gives. Whether the right things are followed is judged on the pictures."""
    counts = {}
    for clip in unseen_clips():
        try:
            counts[clip["file"]] = int(
                real_tracks.tracked(bench.outside(f"unseen/{clip['file']}"), bench)[0]["object"].nunique()
            )
        except SystemExit as refusal:
            if "failed" not in str(refusal):
                raise
            counts[clip["file"]] = 0
    return {"objects": counts}


def unseen_table() -> Table:
    counts = read("tracking/unseen")["objects"]
    rows = [
        (clip["shows"], clip["objects"], str(counts[clip["file"]]), clip["first_result"]) for clip in unseen_clips()
    ]
    return [("Clip", "Objects", "Found", "Tracks"), *rows]


def peers_table() -> Table:
    clips = [clip for clip in read("tracking/developed")["clips"].values() if clip["tracks"]]
    runs = {"`stove track`, given nothing": clips} | {
        label: [clip[peer] for clip in clips] for peer, label in PEERS.items()
    }
    rows: Table = [("", "Tracks", "Lost", "Seconds")]
    for label, own in runs.items():
        lost = [not track["followed"] for run in own for track in run["tracks"]]
        rows.append((label, str(len(lost)), str(sum(lost)), digits(sum(run["seconds"] for run in own))))
    return rows


def speed_table() -> Table:
    columns = {"Frames": "frames", "Seconds": "wall_seconds", "GB": "gigabytes"}
    return [
        tuple(columns),
        *([digits(part[key]) for key in columns.values()] for part in read("tracking/speed")["parts"]),
    ]


def thresholds_table() -> Table:
    lost: dict[str, list[str]] = {}
    for clip, changes in read("tracking/thresholds")["lost"].items():
        for change in changes:
            lost.setdefault(change, []).append(f"`{clip}`")
    ordered = sorted(lost, key=lambda change: (-len(lost[change]), change))
    return [
        ("Threshold", "Clips that are then wrong"),
        *(("`{}` {}".format(*own.split()), ", ".join(lost[own])) for own in ordered),
    ]


ROWS: dict[str, Row] = {
    "unseen": unseen,
    "developed": peer_trackers.score,
    "speed": track_speed.score,
    "thresholds": thresholds.score,
}
TABLES = {
    "unseen-tracks": unseen_table,
    "peer-trackers": peers_table,
    "track-speed": speed_table,
    "thresholds": thresholds_table,
}
