"""`DynamicTSBHB`: what items share, filters of each item's past, and one regression on both."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TYPE_CHECKING, Any

from threadpoolctl import threadpool_limits

from tsbhb_pymc import arguments
from tsbhb_pymc.dynamic.fitting import add_to_model, dynamic_posterior
from tsbhb_pymc.dynamic.shared.almanac import almanac_of
from tsbhb_pymc.dynamic.steps import Steps, with_covariates
from tsbhb_pymc.forecasting.record import FitRecord
from tsbhb_pymc.messages import announce, warn
from tsbhb_pymc.models.base import Model, settle_options
from tsbhb_pymc.models.training import conclude, training_of
from tsbhb_pymc.models.tsbhb import TSBHB
from tsbhb_pymc.panel import limits
from tsbhb_pymc.reading import holidays
from tsbhb_pymc.sampling.methods import QUICK, Method
from tsbhb_pymc.sampling.priors import Prior
from tsbhb_pymc.sampling.result import joint_trace
from tsbhb_pymc.static.fitting import pymc_model, sampled, static_posterior
from tsbhb_pymc.static.pooling import Pooling
from tsbhb_pymc.static.training import Training, begin

if TYPE_CHECKING:
    import pymc as pm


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
        the month and the year. 1 means no season at all.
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
        settle_options(self, sampled(TSBHB()))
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
        training = self._training(data)
        static, _ = static_posterior(static_model(self), training, QUICK)
        almanac = almanac_of(training.panel, self.season_length, self.holidays)
        steps = Steps.of(training, static, almanac, self.pooling, self.covariates)
        with pymc_model(static_model(self), training, collapsed=True) as model:
            add_to_model(steps)
        return model

    def infer(self, data: Any, method: Method) -> FitRecord:
        """Do the work of `fit`."""
        training = self._training(data)
        almanac = almanac_of(training.panel, self.season_length, self.holidays)
        warn(almanac.without_holidays(training.panel))
        begin(self.priors, training, method)
        static, trace = static_posterior(static_model(self), training, method)
        # The products are thin, and idle BLAS threads spin, which makes the fit twice as slow.
        with threadpool_limits(1, "blas"):
            steps = Steps.of(training, static, almanac, self.pooling, self.covariates)
            posterior, *further_traces = dynamic_posterior(steps, static, method)
        announce(posterior.context.layout.covariates.notices)
        for further in further_traces:
            trace = joint_trace(trace, further)
        return conclude(self, training, method, trace, posterior)

    def _training(self, data: Any) -> Training:
        training = training_of(data, self.pooling, needs_history=False)
        if training.workers:
            return training
        return replace(training, panel=with_covariates(training.panel, self.covariates))


def static_model(model: DynamicTSBHB) -> TSBHB:
    """Give the model whose priors the filters start from."""
    return TSBHB(model.pooling, priors=model.priors)
