"""`TSBHB`, the paper's model."""

import time
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from tsbhb_pymc import arguments, pooling
from tsbhb_pymc.core.posterior import Draws
from tsbhb_pymc.core.static import StaticPosterior
from tsbhb_pymc.core.statistics import ItemStats
from tsbhb_pymc.data.reading import as_panel
from tsbhb_pymc.fit import Fit
from tsbhb_pymc.inference import empirical_bayes
from tsbhb_pymc.inference.tables import Members
from tsbhb_pymc.messages import InputError, announce, listed, warn
from tsbhb_pymc.pooling import Pooling


@dataclass(frozen=True)
class TSBHB:
    """A grouped Beta-Bernoulli model of whether an item sells, times a Log-Normal of how much.

    Parameters
    ----------
    pooling : str or mapping
        Which items share hyperparameters: ``"taxonomy"`` (the ADI-CV² classes), ``"global"``,
        the name of a column, or a mapping from item to group.
    variance_prior_df : float
        How many sales the group's variance of log sizes is worth in an item's own.
        With ``math.inf`` all items of a group share one variance.
    alias : str
        The name of the forecast columns.

    References
    ----------
    Bai and Chu, "Taxonomy-Conditioned Hierarchical Bayesian TSB Models for Heterogeneous
    Intermittent Demand Forecasting".
    """

    pooling: Pooling = "taxonomy"
    _: KW_ONLY
    variance_prior_df: float = 20.0
    alias: str = "TSBHB"

    def __post_init__(self) -> None:
        object.__setattr__(self, "pooling", pooling.normalised(self.pooling))
        if self.variance_prior_df != np.inf:
            arguments.between("variance_prior_df", self.variance_prior_df, 0, np.inf)
        if not isinstance(self.alias, str) or not self.alias:
            raise InputError(f"alias must be a name, not {self.alias!r}.")

    def fit(self, data: Any, method: str = "eb") -> Fit:
        """Fit the model.

        Parameters
        ----------
        data : Panel or DataFrame
        method : {"eb"}

        Returns
        -------
        Fit
        """
        began = time.perf_counter()
        arguments.one_of("method", method, ["eb"])
        panel = as_panel(data)
        stats = ItemStats.of(panel)
        groups = pooling.assign(self.pooling, panel, stats)
        values, converged = empirical_bayes.estimate(
            stats, Members.of(groups.code, len(groups.names))
        )
        problems = pooling.nothing_to_learn(stats)
        if not converged.all():
            failed = listed(np.array(groups.names)[~converged])
            problems.append(
                f"The optimiser did not converge for {failed}, so those estimates may be off. "
                'Try pooling="global" or method="nuts".'
            )
        announce(groups.notices)
        warn(problems)
        draws = {name: value[None] for name, value in values.items()}
        return Fit(
            self,
            method,
            (panel,),
            groups.names,
            self._posterior(stats, groups.code, draws, {}),
            (*groups.notices, *problems),
            time.perf_counter() - began,
        )

    def _posterior(
        self, stats: ItemStats, group: np.ndarray, draws: Draws, state: Mapping[str, np.ndarray]
    ) -> StaticPosterior:
        return StaticPosterior(stats, group, draws, self.variance_prior_df)
