"""`metrics.csv`: one row per logged step, kept across stages and restarts."""

import csv
import io
import logging
from pathlib import Path
from typing import Any

from pytorch_lightning.loggers import Logger

from stove_pl.runtime.files import write_text

log = logging.getLogger(__name__)


class MetricsFile(Logger):
    """It keeps the rows up to `last_step`, where the run resumes. Lightning's CSVLogger would delete them all."""

    name, version = "metrics", 0

    def __init__(self, path: Path, last_step: int) -> None:
        super().__init__()
        self.path = path
        stored = read_metrics(path) if path.exists() else []
        self.rows = {row["step"]: row for row in stored if row["step"] <= last_step}
        self._write()

    @property
    def save_dir(self) -> str:
        return str(self.path.parent)

    def log_metrics(self, metrics: dict[str, float], step: int | None = None) -> None:
        at = max(self.rows, default=0) if step is None else step
        self.rows[at] = self.rows.get(at, {}) | {name: float(value) for name, value in metrics.items()} | {"step": at}
        self._write()

    def _write(self) -> None:
        rows, text = [self.rows[step] for step in sorted(self.rows)], io.StringIO()
        writer = csv.DictWriter(text, list(dict.fromkeys(["step", *(name for row in rows for name in row)])))
        writer.writeheader()
        writer.writerows({name: f"{value:.9g}" for name, value in row.items()} for row in rows)
        write_text(self.path, text.getvalue())

    def log_hyperparams(self, *args: Any, **kwargs: Any) -> None:
        """Do nothing, since the settings are in `config.yaml`."""


def read_metrics(path: Path) -> list[dict[str, float]]:
    rows = []
    with path.open(newline="", encoding="utf-8-sig", errors="replace") as file:
        for line, row in enumerate(csv.DictReader(file), start=2):
            try:
                rows.append({"step": float(row["step"])} | {name: float(value) for name, value in row.items() if value})
            except (KeyError, TypeError, ValueError):
                log.warning("Passing over line %d of %s, which is not a step with numbers.", line, path)
    return rows
