"""A panel made ready for inference, and what is said of it before that."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from tsbhb_pymc.laws.predictive import is_whole
from tsbhb_pymc.messages import InputError, announce
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.panel.statistics import ItemStats
from tsbhb_pymc.sampling.methods import Method
from tsbhb_pymc.sampling.priors import Prior
from tsbhb_pymc.static.groups.tables import Members
from tsbhb_pymc.static.pooling import Groups, Pooling, assign
from tsbhb_pymc.static.sell_outs.censored import Censored


class Workers(Protocol):
    """Machines that hold the items' histories."""

    def gather(self, ids: pd.Index) -> SparsePanel:
        """Bring some items' histories to this machine."""

    def map(self, work: Callable, ids: pd.Index, by_item: Mapping) -> list[tuple[np.ndarray, Any]]:
        """Call `work` on each part of the panel, and give its items' places with the result."""


@dataclass(frozen=True, kw_only=True)
class Training:
    """A panel made ready for inference."""

    panel: SparsePanel
    stats: ItemStats
    groups: Groups
    whole: bool
    censored: Censored | None  # if any sales are only bounds
    workers: Workers | None  # which have the history, if the panel does not

    @classmethod
    def of(cls, panel: SparsePanel, pooling: Pooling) -> "Training":
        """Reduce a panel that is in memory, and group its items."""
        stats, whole = ItemStats.of(panel), is_whole(panel.value)
        return cls(
            panel=panel,
            stats=stats,
            groups=assign(pooling, panel, stats),
            whole=whole,
            censored=Censored.of(panel, stats, whole) if len(panel.bounds) else None,
            workers=None,
        )

    @property
    def members(self) -> Members:
        """Which items inform which group."""
        return Members.of(self.groups.code, len(self.groups.names))


def assumptions(priors: Mapping[str, Prior], training: Training, method: Method) -> list[str]:
    """Say what a fit under these `priors` will assume."""
    notices = list(training.groups.notices)
    if method.name == "eb" and priors:
        notices.append('Empirical Bayes uses no priors; method="nuts" and "advi" do.')
    return notices


def begin(priors: Mapping[str, Prior], training: Training, method: Method) -> None:
    """Refuse what cannot be fitted, and say what will be assumed."""
    if method.name != "eb" and not training.stats.m.any():
        raise InputError('The panel has no sale, so there is nothing to sample. Use method="eb".')
    if training.groups.hierarchy and not training.stats.m.any():
        raise InputError(
            'The panel has no sale for a hierarchy to learn from. Use pooling="global".'
        )
    announce(assumptions(priors, training, method))
