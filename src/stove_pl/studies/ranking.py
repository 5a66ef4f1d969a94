"""Ranking a sweep's settings. Trials that differ only in their seeds count as one, by their mean."""

from collections import defaultdict
from dataclasses import dataclass
from statistics import fmean, stdev

from stove_pl.studies.ledger import Trial

SEEDS = ("--seed=", "--data.seed=")


@dataclass(frozen=True)
class Candidate:
    flags: tuple[str, ...]  # without the seeds
    trials: list[Trial]

    @property
    def values(self) -> list[float]:
        return [trial.value for trial in self.trials if trial.value is not None]

    @property
    def mean(self) -> float | None:
        return fmean(self.values) if self.values else None

    @property
    def first(self) -> Trial:
        """Its first trial with a result. Choosing the best seed would choose luck."""
        return min(self.trials, key=lambda trial: (trial.value is None, trial.name))


def rank(trials: list[Trial], goal: str) -> list[Candidate]:
    """The best first. Settings that failed on any seed come after those that did not."""
    groups: dict[object, list[Trial]] = defaultdict(list)
    for trial in trials:
        groups[_settings(trial) if len(_settings(trial)) < len(trial.flags) else trial.name].append(trial)
    sign = 1 if goal == "minimize" else -1

    def order(candidate: Candidate) -> tuple[bool, bool, float]:
        failed = any(trial.state == "failed" for trial in candidate.trials)
        return candidate.mean is None, failed, sign * (candidate.mean or 0)

    return sorted((Candidate(_settings(group[0]), group) for group in groups.values()), key=order)


def _settings(trial: Trial) -> tuple[str, ...]:
    return tuple(flag for flag in trial.flags if not flag.startswith(SEEDS))


def ranking(candidates: list[Candidate], metric: str) -> str:
    """The table that a sweep ends with."""
    lines = [f"{'trial':<12}{metric:<24}parameters"]
    for candidate in candidates:
        first = candidate.first
        values = candidate.values
        flags = " ".join(candidate.flags)
        outcome = first.state.replace("open", "running") if candidate.mean is None else f"{candidate.mean:.4g}"
        if len(values) > 1:
            outcome += f" ± {stdev(values):.2g}"
        if len(candidate.flags) < len(first.flags):
            names = ", ".join(trial.name for trial in candidate.trials)
            flags += f"  (the mean of {len(values)} of {len(candidate.trials)} seeds: {names})"
        lines.append(f"{first.name:<12}{outcome:<23} {flags.strip()}")
    return "\n".join(lines)
