"""The avoidance task."""

from functools import partial

from bench import Bench, Figures, Row
from markdown import Table
from records import read

PLAYED = (  # a row, its label, its samples and its command
    ("random", "Random", "", "stove plan random"),
    ("rest", "Resting", "", "stove plan rest"),
    ("simulator-mcts", "MCTS in the simulator", "", "stove plan simulator --planner mcts"),
    ("simulator-held", "Held actions in the simulator", "", "stove plan simulator"),
    ("model-mcts", "MCTS in the shipped model", "50,000", "stove plan avoidance --planner mcts"),
    ("model-held", "Held actions in the shipped model", "50,000", "stove plan avoidance"),
)
PAPERS_SAMPLES = 130_000
HOUR = ("--control.samples=100000000", "--ppo.minutes=60")


def played(policy: str, planner: str, bench: Bench) -> Figures:
    player = bench.preset(policy).folder if policy == "avoidance" else policy
    scored = bench.json("plan", player, f"--planner={planner}", f"--out={bench.runs / f'{policy}-{planner}.gif'}")
    return {name: scored[name] for name in ("reward", "standard_error", "episodes")}


def learned(name: str, flags: tuple[str, ...], bench: Bench) -> Figures:
    run = bench.control(name, "avoidance", *flags)
    return run.results | run.cost


LEARNERS = {
    "loop": ("--control.samples=60000",),
    "ppo-states-hour": ("ppo-states", *HOUR),
    "ppo-images-hour": ("ppo", *HOUR),
}


def collisions(scores: Figures) -> str:
    return f"{-scores['reward']:z.2f} ± {scores['standard_error']:.2f}"


def policies_table() -> Table:
    loop = read("control/loop")
    rows: Table = [("Policy", "Samples", "Collisions", "Command")]
    for row, label, samples, command in PLAYED:
        rows.append((label, samples, collisions(read(f"control/{row}")), f"`{command}`"))
    rows.append(
        (
            "Held actions after a round of the loop",
            f"{loop['samples']:,}",
            collisions(loop),
            f"`stove control avoidance {LEARNERS['loop'][0]}`",
        )
    )
    for seen, overlay in {"states": "ppo-states", "images": "ppo"}.items():
        hour = read(f"control/ppo-{seen}-hour")
        early = next(point for point in hour["curves"]["control"] if point["samples"] >= PAPERS_SAMPLES)
        command = f"`stove control avoidance {overlay}`"
        rows.append((f"PPO on {seen}", f"{early['samples']:,}", collisions(early), command))
        rows.append(("After an hour", f"{hour['samples']:,}", collisions(hour), f"With `{' '.join(HOUR)}`"))
    return rows


ROWS: dict[str, Row] = {
    "random": partial(played, "random", "held"),
    "rest": partial(played, "rest", "held"),
    "simulator-held": partial(played, "simulator", "held"),
    "simulator-mcts": partial(played, "simulator", "mcts"),
    "model-held": partial(played, "avoidance", "held"),
    "model-mcts": partial(played, "avoidance", "mcts"),
    **{name: partial(learned, name, flags) for name, flags in LEARNERS.items()},
}
TABLES = {"policies": policies_table}
