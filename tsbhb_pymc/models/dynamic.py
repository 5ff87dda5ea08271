"""`DynamicTSBHB`: TSB-HB with fading memory, a season and covariates."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from tsbhb_pymc import arguments
from tsbhb_pymc.core import dynamics
from tsbhb_pymc.core.effects import Effects
from tsbhb_pymc.core.memory import Counts
from tsbhb_pymc.core.posterior import Draws, Posterior
from tsbhb_pymc.core.statistics import ItemStats
from tsbhb_pymc.inference import dynamic_fit
from tsbhb_pymc.inference.dynamic_fit import DynamicEstimate
from tsbhb_pymc.inference.effects import estimate_effects
from tsbhb_pymc.inference.pooling import Pooling
from tsbhb_pymc.inference.priors import Prior
from tsbhb_pymc.inference.result import Inference
from tsbhb_pymc.messages import InputError, listed, warn
from tsbhb_pymc.models.base import Model, Problem, Run, State
from tsbhb_pymc.panel import limits
from tsbhb_pymc.panel.calendar import Calendar
from tsbhb_pymc.panel.sparse import Panel, affordable

if TYPE_CHECKING:
    import pymc as pm

    from tsbhb_pymc.inference.program import Program

# The shared parameters are few, so a sample of items with this many periods settles them.
_MOST_CELLS = 1_000_000


@dataclass(frozen=True)
class DynamicTSBHB(Model):
    """TSB-HB for demand that changes: it forgets, knows the season, and can use covariates.

    How fast it forgets, how strong the season is and how size is tied to occurrence are all
    learned from the training window. Whole-number data get whole-number quantiles.

    Parameters
    ----------
    pooling : str or mapping
        As for `TSBHB`, but one pool by default.
    season_length : int, optional
        By default 7 days, 5 business days, 52 weeks, 12 months or 4 quarters. 1 means no season.
    covariates : list of str
        Numeric columns that are known in advance, such as price or promotion. Forecasts then
        need their future values in ``X_df``.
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
        super().__post_init__()
        if self.season_length is not None:
            arguments.whole_number("season_length", self.season_length, most=limits.MAX_PERIODS)
        names = [self.covariates] if isinstance(self.covariates, str) else self.covariates or ()
        object.__setattr__(self, "covariates", tuple(dict.fromkeys(map(str, names))))

    def build(self, data: Any) -> "pm.Model":
        """Write the groups' priors as a PyMC model, with what items share held at its estimate.

        Parameters
        ----------
        data : Panel or DataFrame

        Returns
        -------
        pymc.Model
        """
        problem = self._problem(data)
        names = problem.groups.in_use
        return self._program(problem, self._estimate(problem)[0], len(names)).model(names)

    @property
    def _sampled(self) -> tuple[str, ...]:
        return ("p_mean", "concentration", "mu0", "tau", "sigma")

    def _estimate(self, problem: Problem) -> tuple[DynamicEstimate, Effects]:
        panel, groups = problem.panel, problem.groups
        effects = self._no_effects(panel).centred_on(panel)
        keep = affordable(panel.length, _MOST_CELLS, np.random.default_rng(0))
        sample = panel.take(keep)
        # The products are thin, and idle BLAS threads spin, which makes the fit twice as slow.
        with threadpool_limits(1, "blas"):
            effects = estimate_effects(sample, effects)
            found = dynamic_fit.estimate(
                sample,
                np.flatnonzero(keep),
                effects,
                problem.stats,
                groups.code,
                len(groups.names),
                problem.whole,
            )
        return found, effects

    def _no_effects(self, panel: Panel) -> Effects:
        if unknown := [name for name in self.covariates if name not in panel.covariates]:
            known = (
                f"Such columns are {listed(panel.covariates)}."
                if panel.covariates
                else (
                    "Covariates need a long table with a row for every period; a sales log has no "
                    "values for the periods without a sale."
                )
            )
            raise InputError(
                f"covariates= has {listed(unknown)}, which is not a numeric column that "
                f"varies within items. {known}"
            )
        names, length = tuple(self.covariates), self.season_length or panel.calendar.season_length
        logged = np.array([not (panel.covariates[name] <= 0).any() for name in names], bool)
        centre = np.full((panel.n_items, len(names)), np.nan)
        return Effects(
            panel.calendar,
            names,
            np.zeros((2, length)),
            np.zeros((2, len(names))),
            logged,
            centre,
            centre[0],
        )

    def _program(self, problem: Problem, found: DynamicEstimate, n_rows: int) -> "Program":
        from tsbhb_pymc.inference.dynamic_hierarchy import program

        return program(
            found,
            problem.groups.code,
            n_rows,
            self._sampled,
            self.priors,
            problem.stats.typical_log_size(),
        )

    def _infer(self, problem: Problem, run: Run) -> tuple[Inference, State]:
        panel, (found, effects) = problem.panel, self._estimate(problem)
        counts = Counts.at_end(panel, np.arange(panel.n_items), effects, found.shared.half_life)
        state = dynamics.state_of(found.shared, effects, counts, panel.stop)
        if run.method == "eb":
            return found.inference, state
        if not found.inference.record["converged"].all():
            warn(
                ["The optimiser did not converge, so the memory that the sampler holds may be off."]
            )
        return run.sample(self._program(problem, found, len(problem.groups.names))), state

    def _posterior(
        self, stats: ItemStats, group: np.ndarray, draws: Draws, state: State, calendar: Calendar
    ) -> Posterior:
        return dynamics.from_state(stats, group, draws, state, calendar, tuple(self.covariates))

    def _effects(self, posterior: Any) -> pd.DataFrame:
        shared, effects = posterior.shared, posterior.effects
        lives = ["permanent", *(f"half-life {life:g}" for life in shared.half_life[1:])]
        positions = [short for short, _ in effects.calendar.season_names(posterior.season_length)]
        terms = [
            f"log {n}" if log else n for n, log in zip(effects.names, effects.logged, strict=True)
        ]
        parts = {
            "memory": (lives, shared.memory),
            "season": (positions, effects.season),
            "covariate": (terms, effects.slopes),
            "death": (["intercept", "silence"], np.array([shared.death, [np.nan] * 2])),
            "tie": (["to the other"], np.array([[shared.rate_tie], [shared.size_tie]])),
        }
        frames = {
            k: pd.DataFrame(x.T, names, ["occurrence", "size"])
            for k, (names, x) in parts.items()
            if names
        }
        return pd.concat(frames, names=["effect", "term"])
