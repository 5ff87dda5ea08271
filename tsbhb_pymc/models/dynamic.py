"""`DynamicTSBHB`: filters of each item's past, and one Bayesian regression on them."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import threadpool_limits

from tsbhb_pymc import arguments
from tsbhb_pymc.core.dynamic.covariates import Covariates
from tsbhb_pymc.core.dynamic.filters import Memory, half_lives
from tsbhb_pymc.core.dynamic.forecaster import Setting
from tsbhb_pymc.core.dynamic.panel_filters import PanelFilters, Surprises
from tsbhb_pymc.core.dynamic.posterior import DynamicPosterior
from tsbhb_pymc.core.posterior import Posterior, Stored
from tsbhb_pymc.core.static import StaticPosterior
from tsbhb_pymc.fitted import format1_dynamic
from tsbhb_pymc.fitted.record import FitRecord
from tsbhb_pymc.inference.dynamic import fitting
from tsbhb_pymc.inference.dynamic.fitting import Fitted
from tsbhb_pymc.inference.dynamic.rows import longest_lead
from tsbhb_pymc.inference.methods import Method
from tsbhb_pymc.inference.pooling import Pooling
from tsbhb_pymc.inference.priors import Prior
from tsbhb_pymc.inference.result import joint_trace
from tsbhb_pymc.messages import InputError, listed
from tsbhb_pymc.models import tsbhb
from tsbhb_pymc.models.base import Model, settle_options
from tsbhb_pymc.models.training import Training, begin, conclude
from tsbhb_pymc.panel import limits
from tsbhb_pymc.panel.sparse import SparsePanel, sample_of_items
from tsbhb_pymc.reading.rows.side_columns import MOST_LABELS, with_constants

if TYPE_CHECKING:
    import pymc as pm

# The coefficients are few, so a sample of items with this many periods settles them.
MOST_CELLS = 1_000_000


@dataclass(frozen=True)
class DynamicTSBHB(Model):
    """TSB-HB for demand that changes: it forgets, knows the season, and can use covariates.

    Filters sum up each item's recent past, its season and the whole panel's level. One regression
    on them gives the chance of a sale and the law of its size, and so learns from the training
    window how far to trust each. Whole-number data get whole-number quantiles.

    Parameters
    ----------
    pooling : str, mapping or Hierarchy
        As for `TSBHB`, whose priors the filters start from, but one pool by default.
    season_length : int, optional
        By default 7 days, 5 business days, 52 weeks, 12 months or 4 quarters. 1 means no season.
    covariates : list of str
        Columns of numbers or labels that are known in advance, such as price or promotion.
        Forecasts then need their future values in ``X_df``.
    priors : mapping of str to Prior, optional
        As for `TSBHB`.
    alias : str
        The name of the forecast columns.
    """

    pooling: Pooling = "global"
    _: KW_ONLY
    season_length: int | None = None
    covariates: Sequence[str] = ()
    priors: Mapping[str, Prior] = field(default_factory=dict)
    alias: str = "DynamicTSBHB"

    def __post_init__(self) -> None:
        settle_options(self, tsbhb.sampled(tsbhb.TSBHB()))
        if self.season_length is not None:
            arguments.whole_number("season_length", self.season_length, most=limits.MAX_PERIODS)
        names = [self.covariates] if isinstance(self.covariates, str) else self.covariates or ()
        object.__setattr__(self, "covariates", tuple(dict.fromkeys(map(str, names))))

    def build(self, data: Any) -> "pm.Model":
        """Write the model in PyMC: the items' priors, and the regression on their filters.

        Parameters
        ----------
        data : Panel or DataFrame

        Returns
        -------
        pymc.Model
            `TSBHB.build`'s, with the coefficients ``occurrence``, ``size``, ``scale``, ``skew``
            and ``tail`` by term, and the filters as data.
        """
        from tsbhb_pymc.inference.dynamic.pymc_model import add_regression

        training = self._training(data)
        quick = Method(name="eb", seed=None, progressbar=False, options={})
        static, _ = tsbhb.static_posterior(_static(self), training, quick)
        with tsbhb.pymc_model(_static(self), training, collapsed=True) as model:
            add_regression(regression(self, training, static)[0])
        return model

    def infer(self, data: Any, method: Method) -> FitRecord:
        """Do the work of `fit`."""
        training = self._training(data)
        begin(self, training, method)
        static, trace = tsbhb.static_posterior(_static(self), training, method)
        found, setting, memory = regression(self, training, static)
        coefficients, own_trace = found.coefficients, {"converged": np.array([found.converged])}
        if method.name != "eb":
            from tsbhb_pymc.inference.dynamic.pymc_model import sample

            with threadpool_limits(1, "blas"):
                drawn = sample(found, method)
            draws, own_trace = drawn.draws["coefficients"], dict(drawn.trace)
            coefficients = replace(coefficients, draws=draws, sd=draws.std(axis=0))
        posterior = DynamicPosterior(
            static=static,
            setting=setting,
            coefficients=coefficients,
            copula=found.copula,
            memory=memory or _memory_of_all(self, training, static, setting),
            stop=training.panel.stop,
        )
        return conclude(self, training, method, joint_trace(trace, own_trace), posterior)

    def _training(self, data: Any) -> Training:
        training = Training.of(data, self.pooling, needs_history=False)
        if training.workers:
            return training
        return replace(training, panel=_with_covariates(training.panel, self.covariates))


def _static(model: DynamicTSBHB) -> tsbhb.TSBHB:
    """Give the model whose priors the filters start from."""
    return tsbhb.TSBHB(model.pooling, priors=model.priors)


def _with_covariates(panel: SparsePanel, names: Sequence[str]) -> SparsePanel:
    panel = with_constants(panel, names)
    if unknown := [name for name in names if name not in panel.covariates]:
        known = (
            f"Such columns are {listed(panel.covariates)}."
            if panel.covariates
            else "Covariates need a long table with a row for every period; a sales log has no "
            "values for the periods without a sale."
        )
        raise InputError(
            f"covariates= has {listed(unknown)}, which is not a column of numbers, or of at most "
            f"{MOST_LABELS} labels, with a value for each period. {known}"
        )
    return panel


def regression(
    model: DynamicTSBHB, training: Training, static: StaticPosterior
) -> tuple[Fitted, Setting, Memory | None]:
    """Fit the coefficients on a sample of items. If that is all of them, give their filters too."""
    panel, stats = training.panel, training.stats
    keep = sample_of_items(panel.length, MOST_CELLS, np.random.default_rng(0))
    sample = training.workers.gather(panel.ids[keep]) if training.workers else panel.take(keep)
    sample = _with_covariates(sample, model.covariates)
    length = model.season_length or panel.calendar.season_length
    longest = int(sample.length.max())
    limits.check_rows(
        length * max(panel.n_items, 3 * longest), f"A season of {length:,} periods", 8
    )
    covariates, half_life = Covariates.of(sample, model.covariates), half_lives(longest)
    prior = static.item_priors(np.flatnonzero(keep))
    memory = Memory.before_data(prior, half_life, length, len(covariates.columns))
    no_dates = PanelFilters(panel.calendar, length, 0, Surprises.none(0))
    setting = Setting(
        half_life=half_life,
        shared=no_dates.after(sample, memory.usual),
        covariates=covariates,
        longest_lead=longest_lead(longest),
        whole=training.whole,
    )
    top = max(
        np.nanmax(sample.value, initial=0), (stats.mean + np.sqrt(stats.ss)).max() * ~keep.all()
    )
    # The products are thin, and idle BLAS threads spin, which makes the fit twice as slow.
    with threadpool_limits(1, "blas"):
        found = fitting.fit(sample, memory, setting, float(top))
    return found, setting, memory if keep.all() else None


def filtered(
    panel: SparsePanel, prior: Mapping[str, np.ndarray], setting: Setting, names: Sequence[str]
) -> Memory:
    """Run items through their histories, on this machine or on a worker."""
    x = setting.covariates.by_cell(with_constants(panel, names, setting.covariates.known))
    memory = Memory.before_data(prior, setting.half_life, setting.shared.length, len(x))
    memory.advance(panel, x, setting.shared)
    return memory


def _memory_of_all(
    model: DynamicTSBHB, training: Training, static: StaticPosterior, setting: Setting
) -> Memory:
    panel = training.panel
    prior = static.item_priors(np.arange(panel.n_items))
    if not training.workers:
        return filtered(panel, prior, setting, model.covariates)
    n_covariates = len(setting.covariates.columns)
    memory = Memory.before_data(prior, setting.half_life, setting.shared.length, n_covariates)
    work = partial(filtered, setting=setting, names=model.covariates)
    for items, own in training.workers.map(work, panel.ids, prior):
        memory.place(items, own)
    return memory


def restore(model: DynamicTSBHB, stored: Stored) -> Posterior:
    """Put a saved posterior together again."""
    if "copula" not in stored.state:
        return format1_dynamic.restored(stored, tuple(model.covariates))
    static = tsbhb.restore(_static(model), stored)
    return DynamicPosterior.restored(static, stored.panel, stored.state)
