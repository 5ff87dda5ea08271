"""`DynamicTSBHB`: what items share, filters of each item's past, and one regression on both."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import threadpool_limits

from tsbhb_pymc import arguments
from tsbhb_pymc.dynamic import pull_fitting as pull
from tsbhb_pymc.dynamic.fitting import Steps, with_covariates
from tsbhb_pymc.dynamic.posterior import DynamicPosterior
from tsbhb_pymc.dynamic.pull import common_origin
from tsbhb_pymc.dynamic.shared.almanac import Almanac
from tsbhb_pymc.dynamic.shared.holidays import Holidays
from tsbhb_pymc.forecasting.record import FitRecord
from tsbhb_pymc.messages import InputError, announce, warn
from tsbhb_pymc.models import tsbhb
from tsbhb_pymc.models.base import Model, settle_options
from tsbhb_pymc.models.training import Training, begin, conclude
from tsbhb_pymc.panel import limits
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.reading import holidays
from tsbhb_pymc.sampling.methods import QUICK, Method
from tsbhb_pymc.sampling.result import joint_trace
from tsbhb_pymc.static.pooling import Pooling
from tsbhb_pymc.static.posterior import StaticPosterior
from tsbhb_pymc.static.priors import Prior

if TYPE_CHECKING:
    import pymc as pm

_YEARS_AHEAD = 10  # for which a fit keeps a country's holidays


@dataclass(frozen=True)
class DynamicTSBHB(Model):
    """TSB-HB for demand that changes: it forgets, knows the season, and can use covariates.

    A structural model follows what the items share: a trend, seasons, holidays and shocks. Filters
    sum up each item's own recent past and season. One regression on both gives the chance of a
    sale and the law of its size, and so learns from the training window how far to trust each.
    Whole-number data get whole-number quantiles.

    Parameters
    ----------
    pooling : str, mapping or Hierarchy
        As for `TSBHB`, whose priors the filters start from, but one pool by default. The
        groups of a column, a mapping or a hierarchy also get a shared part of their own.
    season_length : int, optional
        By default 7 days, 5 business days, 52 weeks, 12 months or 4 quarters. Days also follow
        the year. 1 means no season at all.
    holidays : str, DataFrame or path, optional
        A country such as ``"US"`` or a region such as ``"DE-BY"``, for its public holidays. Or a
        table of dates and names, which must cover the history and the horizon.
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
    holidays: Any = None
    covariates: Sequence[str] = ()
    priors: Mapping[str, Prior] = field(default_factory=dict)
    alias: str = "DynamicTSBHB"

    def __post_init__(self) -> None:
        settle_options(self, tsbhb.sampled(tsbhb.TSBHB()))
        if self.season_length is not None:
            arguments.whole_number("season_length", self.season_length, most=limits.MAX_PERIODS)
        names = [self.covariates] if isinstance(self.covariates, str) else self.covariates or ()
        object.__setattr__(self, "covariates", tuple(dict.fromkeys(map(str, names))))
        object.__setattr__(self, "holidays", holidays.settled(self.holidays))

    def build(self, data: Any) -> "pm.Model":
        """Write the model in PyMC: the items' priors, the shared part, and the regression.

        Parameters
        ----------
        data : Panel or DataFrame

        Returns
        -------
        pymc.Model
            `TSBHB.build`'s, with the coefficients ``occurrence``, ``size``, ``scale``, ``skew``
            and ``tail`` by term, and the filters as data. The catalogue's indices are the observed
            ``occurrence_index``, ``size_index`` and ``units_index`` by ``date``, with their
            standard deviations in ``occurrence_sd``, ``size_sd`` and ``units_sd``.
        """
        from tsbhb_pymc.dynamic.regression.pymc_model import add_regression
        from tsbhb_pymc.dynamic.shared.pymc_model import add_indices

        training = self._training(data)
        static = tsbhb.static_posterior(static_model(self), training, QUICK)[0]
        steps = steps_of(self, training, static, almanac_of(self, training.panel))
        indices = steps.indices()[0]
        estimates = steps.estimates(indices)
        found = steps.regression(indices, estimates)[0]
        with tsbhb.pymc_model(static_model(self), training, collapsed=True) as model:
            add_indices(steps.factors, estimates)
            add_regression(found)
        return model

    def infer(self, data: Any, method: Method) -> FitRecord:
        """Do the work of `fit`."""
        training = self._training(data)
        almanac = almanac_of(self, training.panel)
        warn(almanac.without_holidays(training.panel))
        begin(self, training, method)
        static, trace = tsbhb.static_posterior(static_model(self), training, method)
        # The products are thin, and idle BLAS threads spin, which makes the fit twice as slow.
        with threadpool_limits(1, "blas"):
            posterior, *traces = _posterior(
                steps_of(self, training, static, almanac), static, method
            )
        announce(posterior.context.layout.covariates.notices)
        for own in traces:
            trace = joint_trace(trace, own)
        return conclude(self, training, method, trace, posterior)

    def _training(self, data: Any) -> Training:
        training = Training.of(data, self.pooling, needs_history=False)
        if training.workers:
            return training
        return replace(training, panel=with_covariates(training.panel, self.covariates))


def static_model(model: DynamicTSBHB) -> tsbhb.TSBHB:
    """Give the model whose priors the filters start from."""
    return tsbhb.TSBHB(model.pooling, priors=model.priors)


def almanac_of(model: DynamicTSBHB, panel: SparsePanel) -> Almanac:
    """Give a panel's calendar with the model's cycles and holidays."""
    calendar, listed, longest = panel.calendar, model.holidays, int(panel.length.max())
    if listed is None:
        return Almanac.of(calendar, model.season_length, longest)
    if calendar.unit == "integer":
        raise InputError("holidays= needs dates, but the periods are numbered. Leave it out.")
    if isinstance(listed, str):
        ends = calendar.times(np.array([panel.start.min(), panel.stop.max()]))
        first, last = (day.year for day in ends.astype("datetime64[D]").tolist())
        listed = holidays.of_country(listed, range(first - 1, last + _YEARS_AHEAD + 1))
    return Almanac.of(calendar, model.season_length, longest, Holidays.of(listed))


def steps_of(
    model: DynamicTSBHB, training: Training, static: StaticPosterior, almanac: Almanac
) -> Steps:
    """Make ready to fit. The taxonomy's classes follow from sales, so they get no index."""
    pooled_by = model.pooling if isinstance(model.pooling, str) else "group"
    shares = pooled_by not in ("global", "taxonomy")
    return Steps.of(training, static, almanac, pooled_by if shares else None, model.covariates)


def _posterior(
    steps: Steps, static: StaticPosterior, method: Method
) -> tuple[DynamicPosterior, Mapping, Mapping]:
    """Give the posterior, with the traces of the regression and of the shared part."""
    indices, baselines = steps.indices()
    estimates = steps.estimates(indices)
    converged = all(mode.converged for own in estimates for mode in own.modes)
    of_shared: Mapping = {"converged": np.array([converged])}
    if method.name != "eb":
        from tsbhb_pymc.dynamic.shared import sampling

        drawn_variances, of_shared = sampling.sample(estimates, method)
        pairs = zip(estimates, drawn_variances, strict=True)
        estimates = [own._replace(variances=drawn) for own, drawn in pairs]
    found, memory = steps.regression(indices, estimates)
    context = found.context
    coefficients, strength = found.coefficients, pull.UNLEARNED
    stop = steps.training.panel.settled().stop
    if (origin := common_origin(context.shared, stop, baselines[0].usual_units)) is not None:
        strength = pull.strength(steps.sample, memory, context, coefficients, origin)
    of_regression: Mapping = {"converged": np.array([found.converged])}
    if method.name != "eb":
        from tsbhb_pymc.dynamic.regression.pymc_model import sample

        drawn = sample(found, method)
        draws, of_regression = drawn.draws["coefficients"], drawn.trace
        coefficients = replace(coefficients, draws=draws, sd=draws.std(axis=0))
    posterior = DynamicPosterior(
        static=static,
        coefficients=coefficients,
        copula=found.copula,
        stop=stop,
        context=context,
        memory=steps.memory_of_all(context, memory),
        baselines=tuple(baselines),
        strength=strength,
    )
    return posterior.with_pull(), of_regression, of_shared
