"""Scenes with the library of laws and without, and the parameters that are found."""

import math
from functools import partial

import numpy as np

import stove_envs
from bench import Bench, Figures, Finished, Row
from markdown import Table, digits, percent, with_error
from records import read
from stove_envs import Charges, Pendulum, Tethered

PIXELS = stove_envs.Table.resolution / stove_envs.Table.arena  # in a unit of the scenes' lengths
BRIEF = ("--logging.report=false", "--logging.validations=1", "--long_run.frames=0", "--data.test=8")
FEW_CLIPS = ("--data.train=100", "--data.validation=20", "--dynamics.steps=40")
SCENES = ("gravity", "billiards", "energies", "multiball", "pendulum", "springs", "charges", "slanted-table")
RANDOM_SCENES = range(20, 40)  # their seeds
Truths = dict[tuple[str, str], float]  # by the names of a law, or "" for a headline, and of its parameter
Case = tuple[str, dict[str, float], Truths]  # a preset, its scene's options, and what should be found


def table(restitution: float, mass_ratio: float) -> Case:
    truths = {("collision", "restitution"): restitution, ("masses", "mass:1"): mass_ratio}
    return "slanted-table", {"restitution": restitution, "mass_ratio": mass_ratio}, truths


def springs(stiffness: float, rest_length: float) -> Case:
    truths = {("spring", "stiffness"): stiffness, ("spring", "rest_length"): PIXELS * rest_length}
    return "springs", {"stiffness": stiffness, "rest_length": rest_length}, truths


def charges(coupling: float, restitution: float) -> Case:
    truths = {("power", "exponent"): -2.0, ("power", "charge:1"): -1.0, ("collision", "restitution"): restitution}
    return "charges", {"coupling": coupling, "restitution": restitution}, truths


def pendulum(length: float, fall: float, friction: float) -> Case:
    truths = {("", "period"): 2 * math.pi * math.sqrt(length / fall), ("link", "length"): PIXELS * length}
    return "pendulum", {"length": length, "fall": fall, "friction": friction}, truths | {("viscous", "rate"): friction}


def compared(run: Finished, truths: Truths) -> list[Figures]:
    """Each parameter with its truth. One that was not found has no value."""
    found = run.explanation()
    laws = {law["name"]: law["parameters"] for law in found["laws"]} | {"": found}
    missing = {"value": None, "error": None}
    return [
        {"name": name, "truth": truth, **laws.get(law, {}).get(name, missing)} for (law, name), truth in truths.items()
    ]


def trained_on(case: Case, name: str, bench: Bench, *flags: str) -> list[Figures]:
    preset, options, truths = case
    scene = [f"--data.scene.{option}={value}" for option, value in options.items()]
    return compared(bench.train(name, preset, *scene, *BRIEF, *flags), truths)


def with_and_without(preset: str, bench: Bench) -> Figures:
    run, without = bench.preset(preset), bench.train(f"{preset}-no-laws", preset, "--dynamics.laws=false")
    return run.figures | {"explanation": run.explanation(), "without": without.figures}


def parameters(bench: Bench) -> Figures:
    presets: list[Case] = [
        ("gravity", {}, {("", "exponent"): -2.0}),
        ("billiards", {}, {("", "restitution"): 1.0}),
        springs(Tethered.stiffness, Tethered.rest_length),
        charges(Charges.coupling, Charges.restitution),
        pendulum(Pendulum.length, Pendulum.fall, Pendulum.friction),
    ]
    found = {preset: compared(bench.preset(preset), truths) for preset, _, truths in presets}
    return {"scenes": found | {"slanted-table": trained_on(table(0.8, 3.0), "unequal", bench)}}


def screened(bench: Bench) -> Figures:
    return bench.train("screened", "charges", "--data.scene.screening=3.0", *BRIEF).explanation()


def coverage(bench: Bench) -> Figures:
    found = []
    for seed in RANDOM_SCENES:
        between = np.random.default_rng(seed).uniform
        case = [
            table(between(0.6, 0.95), between(1.5, 4)),
            springs(between(0.005, 0.02), between(3.5, 4.5)),
            charges(between(0.05, 0.12), between(0.85, 1)),
            pendulum(between(2.5, 4), between(0.02, 0.06), between(0.002, 0.01)),
        ][seed % 4]
        found += trained_on(case, f"coverage-{seed}", bench, *FEW_CLIPS, f"--seed={seed}", f"--data.seed={seed}")
    return {"parameters": found}


def law_names(explanation: Figures) -> str:
    return ", ".join(dict.fromkeys(law["name"] for law in explanation["laws"])) or "None"


def scenes_table() -> Table:
    rows: Table = [("Scene", "Laws chosen", "Position error", "Without laws", "Linear", "Seconds", "Without laws")]
    for preset in SCENES:
        run = read(f"laws/{preset}")
        errors = [digits(model["position_error"]) for model in (run, run["without"], run["linear"])]
        seconds = [digits(model["cpu_seconds"]) for model in (run, run["without"])]
        rows.append((f"`{preset}`", law_names(run["explanation"]), *errors, *seconds))
    return rows


def parameters_table() -> Table:
    rows: Table = [("Scene", "Parameter", "True", "Found")]
    for preset, found in read("laws/parameters")["scenes"].items():
        for one in found:
            stated = "Not found" if one["value"] is None else with_error(one["value"], one["error"])
            rows.append((f"`{preset}`", f"`{one['name']}`", f"{one['truth']:.5g}", stated))
    return rows


def errors_table() -> Table:
    sought = read("laws/coverage")["parameters"]
    found = [one for one in sought if one["value"] is not None]
    misses = [abs(one["value"] - one["truth"]) for one in found]
    within = [sum(miss <= n * one["error"] for miss, one in zip(misses, found, strict=True)) for n in (1, 2)]
    worst = max(miss / abs(one["truth"]) for miss, one in zip(misses, found, strict=True))
    return [
        ("Values found", "Within one error", "Within two", "Largest miss"),
        (f"{len(found)} of {len(sought)}", *(percent(count / len(sought)) for count in within), percent(worst, 1)),
    ]


ROWS: dict[str, Row] = {
    **{preset: partial(with_and_without, preset) for preset in SCENES},
    "parameters": parameters,
    "screened": screened,
    "coverage": coverage,
}
TABLES = {"law-scenes": scenes_table, "law-parameters": parameters_table, "law-errors": errors_table}
