"""A module for each group of figures in the docs: `ROWS` measure them, and `TABLES` lay them out."""

from pages import (
    baselines,
    control,
    explaining,
    footage,
    games,
    hiding,
    laws,
    long_runs,
    mechanisms,
    own_video,
    performance,
    reproducing,
    results,
    rigid,
    tracking,
)

PAGES = {
    "results": results,
    "baselines": baselines,
    "performance": performance,
    "long-runs": long_runs,
    "laws": laws,
    "hiding": hiding,
    "own-video": own_video,
    "tracking": tracking,
    "explaining": explaining,
    "footage": footage,
    "rigid": rigid,
    "control": control,
    "games": games,
    "mechanisms": mechanisms,
    "reproducing": reproducing,
}
ROWS = {f"{name}/{row}": measure for name, page in PAGES.items() for row, measure in page.ROWS.items()}
TABLES = {name: table for page in PAGES.values() for name, table in page.TABLES.items()}
