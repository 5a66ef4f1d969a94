"""Measure the named laws on generated scenes, from pixels. Each part prints a table of docs/laws.md.

python benchmarks/laws.py parameters   what is found, beside the truth
python benchmarks/laws.py coverage     how often the stated errors cover the truth, in scenes with random parameters
python benchmarks/laws.py scenes       errors and times, with the library and without
python benchmarks/laws.py long         the energy and the escapes in long runs
"""

import argparse
import math
import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import stove_pl
from stove_envs import Charges, Pendulum, Table, Tethered

PIXELS = Table.resolution / Table.arena  # in a unit of the scenes' lengths
QUIET = {"logging.wandb": False, "logging.progress": False}
BRIEF = {"logging.report": False, "logging.validations": 1, "long_run.frames": 0, "data.test": 8}
FEW_CLIPS = {"data.train": 100, "data.validation": 20, "dynamics.steps": 40}
SCENES = ["gravity", "billiards", "energies", "multiball", "pendulum", "springs", "charges", "slanted-table"]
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


def trained(out: Path, name: str, preset: str, settings: dict[str, Any]) -> stove_pl.Run:
    """A run that `out` has already is taken as it is."""
    return stove_pl.train(preset, QUIET | settings, out=out / name)


def compared(out: Path, name: str, case: Case, settings: dict[str, Any]) -> Iterator[tuple[str, float, float, float]]:
    """Each parameter's name, truth, value and error. One that was not found has no value."""
    preset, options, truths = case
    settings = settings | {f"data.scene.{option}": float(value) for option, value in options.items()}
    found = stove_pl.explain(trained(out, name, preset, settings).model)
    laws = {law["name"]: law["parameters"] for law in found["laws"]} | {"": found}
    for (law, parameter), truth in truths.items():
        stated = laws.get(law, {}).get(parameter, {"value": math.nan, "error": math.nan})
        yield parameter, truth, stated["value"], stated["error"]


def parameters(out: Path, given: argparse.Namespace) -> None:
    cases: list[Case] = [("gravity", {}, {("", "exponent"): -2.0}), ("billiards", {}, {("", "restitution"): 1.0})]
    as_preset = [
        springs(Tethered.stiffness, Tethered.rest_length),
        charges(Charges.coupling, Charges.restitution),
        pendulum(Pendulum.length, Pendulum.fall, Pendulum.friction),
    ]
    cases += [*((preset, {}, truths) for preset, _, truths in as_preset), table(0.8, 3.0)]
    print("| Scene | Parameter | Truth | Found |\n|---|---|--:|--:|")
    for case in (case for case in cases if case[0] in (given.names or SCENES)):
        name, settings = ("unequal", BRIEF) if case[1] else (f"{case[0]}-True", {})  # as `scenes` has them
        for parameter, truth, value, error in compared(out, name, case, settings):
            print(f"| `{case[0]}` | {parameter} | {truth:.5g} | {value:.5g} ± {error:.2g} |", flush=True)
    found = stove_pl.explain(trained(out, "screened", "charges", BRIEF | {"data.scene.screening": 3.0}).model)
    print(
        f"Screened charges: laws {sorted({law['name'] for law in found['laws']})}, unexplained {found['unexplained']}"
    )


def coverage(out: Path, given: argparse.Namespace) -> None:
    deviations = []
    for seed in range(given.seed, given.seed + given.count):
        between = np.random.default_rng(seed).uniform
        case = [
            table(between(0.6, 0.95), between(1.5, 4)),
            springs(between(0.005, 0.02), between(3.5, 4.5)),
            charges(between(0.05, 0.12), between(0.85, 1)),
            pendulum(between(2.5, 4), between(0.02, 0.06), between(0.002, 0.01)),
        ][seed % 4]
        settings = BRIEF | FEW_CLIPS | {"seed": seed, "data.seed": seed}
        for parameter, truth, value, error in compared(out, f"coverage-{seed}", case, settings):
            deviations.append(abs(value - truth) / error if error else math.inf)
            print(f"{seed} {case[0]} {parameter}: {truth:.6g}, found {value:.6g} ± {error:.2g}", flush=True)
    for errors, claimed in ((1, 0.68), (2, 0.95)):
        covered = np.mean(np.array(deviations) <= errors)
        print(f"Within {errors} error(s): {covered:.0%} of {len(deviations)} parameters; claimed {claimed:.0%}")


def scenes(out: Path, given: argparse.Namespace) -> None:
    print("| Scene | Laws | Error | Without | Seconds | Without |\n|---|---|--:|--:|--:|--:|")
    for preset in given.names or SCENES:
        runs, seconds = [], []
        for laws in (True, False):
            with tempfile.TemporaryDirectory() as os.environ["STOVE_CACHE"]:
                began = time.process_time()
                runs.append(trained(out, f"{preset}-{laws}", preset, {"seed": given.seed, "dynamics.laws": laws}))
                seconds.append(f"{time.process_time() - began:.0f}")
        names = dict.fromkeys(law["name"] for law in stove_pl.explain(runs[0].model)["laws"])
        errors = (f"{run.results['position_error']:.2g}" for run in runs)
        print(f"| `{preset}` | {' | '.join([', '.join(names), *errors, *seconds])} |", flush=True)


def long(out: Path, given: argparse.Namespace) -> None:
    """The models are the shipped ones, or the two runs that are named."""
    energies, gravity = given.names or ("energies", "gravity")
    runs = stove_pl.evaluate(energies, frames=1000, sequences=300)["long_run"]["runs"]
    kept = runs.get("uncorrected", runs["model"])["curves"]["energy_kept"][-1]
    print(f"energies: without the correction, {kept:.1%} are within 10% of their energy at frames 900 to 1000")
    for name, run in stove_pl.evaluate(gravity, frames=5000, sequences=300)["long_run"]["runs"].items():
        print(f"gravity, {name}: energy {run['energy']:.5f}, escape {run['escape']:.1%}")


def main() -> None:
    parts = {part.__name__: part for part in (parameters, coverage, scenes, long)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("names", nargs="*", help="only these scenes")
    parser.add_argument("--out", type=Path, help="where to keep the runs")
    parser.add_argument("--seed", type=int, default=0, help="of the runs; for coverage, that of the first scene")
    parser.add_argument("--count", type=int, default=20, help="scenes in coverage")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        parts[given.part](given.out or Path(scratch), given)


if __name__ == "__main__":
    main()
