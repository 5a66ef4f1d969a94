"""An event point by point: where each object was, where its laws put it, and its energy and momentum."""

from dataclasses import replace

import numpy as np
import pandas as pd

from stove_pl.data.events import Event
from stove_pl.data.tables.table import rates_of_change
from stove_pl.physics.events.account import Account, Mover
from stove_pl.physics.events.fitting import accelerations
from stove_pl.physics.events.impacts import masses_of
from stove_pl.physics.events.junctions import REACH
from stove_pl.physics.events.paths import Trajectory
from stove_pl.physics.events.settings import LONGEST_GAP

PLACE, VELOCITY = ["x", "y"], ["vx", "vy"]
FITTED = ["fitted_x", "fitted_y", "fitted_vx", "fitted_vy"]
ENERGIES = ["kinetic", "potential", "energy", "fitted_energy"]
COLUMNS = ["frame", "object", "time", "span", *PLACE, *VELOCITY, *FITTED, "mass", *ENERGIES, "momentum_x", "momentum_y"]


def motion_of(event: Event, account: Account) -> pd.DataFrame:
    """Tabulate all points in the stated units. An object's mass is 1, unless collisions give it beside another's."""
    movers, masses = {mover.path.number: mover for mover in account.movers}, masses_of(account.collisions)
    tables = []
    for path in event.paths:
        mover, mass = movers.get(path.number), masses.get(path.number, 1.0)
        table = _measured(event, path, mover).assign(mass=mass)
        table[["momentum_x", "momentum_y"]] = mass * table[VELOCITY].to_numpy()
        table["kinetic"] = mass * np.square(table[VELOCITY].to_numpy()).sum(1) / 2
        table["potential"] = 0.0 if mover is None else np.nan
        if mover and mover.has_laws and mover.known:
            fitted = _fitted(mover)
            table[FITTED] = np.hstack([event.stated.place(fitted[:, :2]), event.stated.speed * fitted[:, 2:]])
            potentials = mass * event.stated.speed**2 * _potentials(mover, fitted[:, :2])
            table["potential"] = potentials[0]
            table["fitted_energy"] = potentials[1] + mass * np.square(table[FITTED[2:]].to_numpy()).sum(1) / 2
        tables.append(table.assign(energy=table["kinetic"] + table["potential"]))
    return pd.concat(tables, ignore_index=True).reindex(columns=COLUMNS)


def _measured(event: Event, path: Trajectory, mover: Mover | None) -> pd.DataFrame:
    """Give the places, and their central differences within each span."""
    frames, scales = event.rows[path.number]["frame"].to_numpy(), event.stated
    table = pd.DataFrame({"frame": frames, "object": path.number, "time": scales.time * path.times, "span": "rest"})
    table[PLACE], stretches = scales.place(path.places), pd.Series(0, table.index)
    for index, span in enumerate(mover.told_spans if mover else []):
        rows = slice(span.rows[0], span.rows[-1])
        table.loc[rows, "span"], stretches.loc[rows] = span.kind, index
    stretches += np.cumsum(np.diff(path.times, prepend=path.times[0]) > LONGEST_GAP * path.step)
    table[VELOCITY] = rates_of_change(table[PLACE], table["time"], stretches)
    return table


def _fitted(mover: Mover) -> np.ndarray:
    """Give the place and the velocity (N, 4) by the laws, and NaN outside the free spans."""
    best, windows = mover.fit, mover.fit.windows
    early, now, late = (
        windows.moved(best.laws, best.starts, windows.stencil_at(windows.times + delay)) for delay in (-REACH, 0, REACH)
    )
    fitted, is_real = np.full((len(mover.path.times), 4), np.nan), windows.is_real[..., 0]
    fitted[windows.rows[is_real]] = np.concatenate([now, (late - early) / (2 * REACH)], axis=-1)[is_real]
    return fitted


def _potentials(mover: Mover, fitted: np.ndarray) -> np.ndarray:
    """Give the potential energy (2, N) of a unit mass at the measured places and at the fitted ones.

    It is U = −∫ a · dx along the path, by the midpoint rule, and 0 where it is least.
    """
    laws, places = replace(mover.fit.laws, laws=tuple(mover.fit.laws.in_role("scene"))), mover.path.places
    work = (accelerations(laws, (places[1:] + places[:-1]) / 2) * np.diff(places, axis=0)).sum(1)
    measured = -np.append(0, work.cumsum())
    return np.array([measured, measured - (accelerations(laws, places) * (fitted - places)).sum(1)]) - measured.min()
