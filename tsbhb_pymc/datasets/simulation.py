"""Simulated panels: the paper's generative model, and a realistic catalogue."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tsbhb_pymc import arguments
from tsbhb_pymc.messages import InputError, listed
from tsbhb_pymc.reading.options import Options
from tsbhb_pymc.reading.panels import Panel, public
from tsbhb_pymc.reading.rows.tables import Table

_PARAMETERS = ["alpha", "beta", "mu0", "tau", "sigma"]
_GROUPS = {
    "slow": {"alpha": 1.5, "beta": 12.0, "mu0": 0.8, "tau": 0.7, "sigma": 0.5},
    "fast": {"alpha": 3.0, "beta": 5.0, "mu0": 1.8, "tau": 0.6, "sigma": 0.9},
}


@dataclass(frozen=True)
class Simulation:
    """A simulated panel and the truth behind it.

    Attributes
    ----------
    panel : Panel
        With the attribute ``group``, so ``TSBHB(pooling="group")`` is the true model.
    hyperparameters : pandas.DataFrame
        By group: alpha, beta, mu0, tau and sigma.
    items : pandas.DataFrame
        By item: the group, the rate ``p`` and the mean log size ``mu``.
    """

    panel: Panel
    hyperparameters: pd.DataFrame
    items: pd.DataFrame


def _grid_panel(demand: np.ndarray, ids: list[str], freq: str, **attributes: np.ndarray) -> Panel:
    dates = pd.date_range("2024-01-01", periods=demand.shape[1], freq=freq)
    frame = pd.concat(
        [pd.DataFrame({"unique_id": ids} | attributes), pd.DataFrame(demand, columns=dates)], axis=1
    )
    return replace(public(Table(frame, Options(freq=freq)).to_panel()), notices=())


def simulate(
    n_items: int = 200,
    n_periods: int = 100,
    groups: Mapping[str, Mapping[str, float]] | None = None,
    *,
    freq: str = "D",
    whole_numbers: bool = False,
    random_seed: int | None = None,
) -> Simulation:
    """Draw a panel from the paper's generative model.

    Parameters
    ----------
    n_items, n_periods : int
        Items are dealt to the groups in turn.
    groups : mapping, optional
        For each group, its alpha, beta, mu0, tau and sigma. By default a slow and a fast group.
    freq : str
        A pandas frequency.
    whole_numbers : bool
        Round sizes to 1, 2, 3, ...
    random_seed : int, optional

    Returns
    -------
    Simulation
    """
    shape = (
        arguments.whole_number("n_items", n_items),
        arguments.whole_number("n_periods", n_periods),
    )
    rng = np.random.default_rng(arguments.seed(random_seed))
    for name, values in (groups := groups or _GROUPS).items():
        if set(values) != set(_PARAMETERS):
            raise InputError(f"groups[{name!r}] must have exactly {listed(_PARAMETERS)}.")
        for key, value in values.items():
            arguments.between(key, value, -np.inf if key == "mu0" else 0, np.inf)
    truth = pd.DataFrame.from_dict(groups, orient="index")[_PARAMETERS].rename_axis("group")
    own = truth.iloc[np.arange(n_items) % len(truth)]
    p, mu = rng.beta(own["alpha"], own["beta"]), rng.normal(own["mu0"], own["tau"])
    size = rng.lognormal(mu[:, None], own[["sigma"]], shape)
    size = np.maximum(size.round(), 1) if whole_numbers else size
    ids = [f"item_{i:0{len(str(n_items - 1))}}" for i in range(n_items)]
    group = own.index.to_numpy()
    panel = _grid_panel(size * (rng.random(shape) < p[:, None]), ids, freq, group=group)
    items = pd.DataFrame({"group": group, "p": p, "mu": mu}, panel.typed_ids())
    return Simulation(panel, truth, items)


def example(n_items: int = 600, n_days: int = 364, *, random_seed: int = 0) -> Panel:
    """Make the built-in example: a simulated catalogue of a spare-parts dealer.

    No real sales are in it. Unlike the model, it has launches, items that die, a weekly pattern,
    whole numbers, occasional bulk orders and stock-outs.

    Parameters
    ----------
    n_items, n_days : int
    random_seed : int

    Returns
    -------
    Panel
        Daily, with the attributes ``category``, ``lead_time`` (days) and ``price``.
    """
    shape = arguments.whole_number("n_items", n_items), arguments.whole_number("n_days", n_days, 14)
    rng = np.random.default_rng(arguments.seed(random_seed))
    categories = pd.DataFrame(
        [
            ("bearings", 0.30, 1.2, 14.0, 0.6, 0.45, 14, 30.0),
            ("fasteners", 0.20, 1.6, 1.6, 2.6, 0.90, 5, 0.4),
            ("filters", 0.25, 1.8, 5.0, 1.4, 0.70, 7, 9.0),
            ("motors", 0.25, 1.0, 40.0, 0.1, 0.35, 28, 420.0),
        ],
        columns=["name", "share", "alpha", "beta", "mu0", "sigma", "lead_time", "price"],
    )
    own = categories.iloc[rng.choice(len(categories), n_items, p=categories["share"])]
    day = np.arange(n_days)

    def some_day(share: float, otherwise: int) -> np.ndarray:
        chosen = rng.random(n_items) < share
        return np.where(chosen, rng.integers(1, int(n_days * 0.8), n_items), otherwise)[:, None]

    weekday = np.array([1.3, 1.25, 1.2, 1.15, 1.1, 0.7, 0.3])[day % 7]
    fading = np.exp(-np.maximum(day - some_day(0.15, n_days), 0) / 15)
    p = rng.beta(own["alpha"], own["beta"])[:, None] * weekday * fading
    size = rng.lognormal(rng.normal(own["mu0"], 0.5)[:, None], own[["sigma"]], shape)
    size = np.maximum(size.round(), 1) * np.where(rng.random(shape) < 0.01, 8, 1)
    demand = size * (rng.random(shape) < p)
    out_of_stock = np.abs(day - some_day(0.05, -99)) <= 5
    demand[(day < some_day(0.2, 0)) | out_of_stock] = np.nan
    panel = _grid_panel(
        demand,
        [f"{name[:3].upper()}-{i:04}" for i, name in enumerate(own["name"])],
        "D",
        category=own["name"].to_numpy(),
        lead_time=own["lead_time"].to_numpy(),
        price=(own["price"].to_numpy() * rng.lognormal(0, 0.5, n_items)).round(2),
    )
    return replace(panel, notices=("This catalogue is simulated; it holds no real sales.",))
