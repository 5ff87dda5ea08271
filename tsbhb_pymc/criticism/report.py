"""`criticize`, and its result as a table and as a page."""

import base64
import io
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import jinja2
import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from tsbhb_pymc import arguments, display
from tsbhb_pymc.criticism.advice import Advice, advise
from tsbhb_pymc.criticism.checks import examine
from tsbhb_pymc.criticism.verdicts import (
    FLAGGED,
    NOT_RUN,
    VERDICTS,
    Check,
    worst,
)
from tsbhb_pymc.evaluation.holdout import Holdout
from tsbhb_pymc.forecasting.lost_demand import lost_demand
from tsbhb_pymc.forecasting.overview import overview
from tsbhb_pymc.forecasting.tables import headline
from tsbhb_pymc.messages import InputError, muted
from tsbhb_pymc.models.fit import Fit, record_of
from tsbhb_pymc.panel.keys import joined
from tsbhb_pymc.plots import catalogue, style
from tsbhb_pymc.plots.levels import group_shrinkage
from tsbhb_pymc.plots.prior_predictive import priors
from tsbhb_pymc.plots.regression import effects
from tsbhb_pymc.reading.holidays import settled
from tsbhb_pymc.version import __version__
from tsbhb_pymc.writing.destination import atomic

_MOST_FACTORS = 3


@dataclass(frozen=True, repr=False)
class Criticism:
    """The result of `criticize`.

    Attributes
    ----------
    checks : mapping of str to Check
        By name, the most important first.
    verdict : str
        Which model to use and why, with the call and the command to paste.
    recommended : model
        That model, which is the fit's own unless another helped.
    remedies : pandas.DataFrame
        For each remedy that was tried: its call, the share of pinball loss and of SPL that it
        saved with their 95% intervals, its forecast total over the actual, and the outcome.
    fit : Fit
    notices : tuple of str
    """

    checks: Mapping[str, Check]
    fit: Fit
    notices: tuple[str, ...]
    advice: Advice
    command: str = "tsbhb forecast FILE --horizon H"  # to which the model's flags are added

    @property
    def verdict(self) -> str:
        """Which model to use and why, with the call and the command to paste."""
        return "\n    ".join([self.advice.sentence, *self._to_paste()])

    @property
    def recommended(self) -> Any:
        """The model to use."""
        return self.advice.choice.model if self.advice.choice else self.fit.model

    @property
    def remedies(self) -> pd.DataFrame:
        """What was tried, and how it did."""
        return self.advice.trials.copy()

    def _to_paste(self) -> list[str]:
        choice = self.advice.choice
        if choice is None:
            return []
        future = " --future FILE_OF_FUTURE_VALUES" * bool(choice.covariates)
        return [choice.call, *[f"{self.command} {choice.flags}{future}"] * bool(choice.flags)]

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the checks.

        Returns
        -------
        pandas.DataFrame
            By check: the verdict, its deciding statistic with the range under the model, the
            finding, and what a flag costs.
        """
        rows = []
        for check in self.checks.values():
            deciding = vars(worst(check.measures)) if check.measures else {}
            statistic = map(deciding.get, ("name", "value", "low", "high"))
            rows.append([check.verdict, *statistic, check.finding, check.cost])
        columns = ["verdict", "statistic", "value", "low", "high", "finding", "cost"]
        return pd.DataFrame(rows, pd.Index(list(self.checks), name="check"), columns)

    def to_html(self, path: str | PathLike[str] | None = None) -> str | None:
        """Make one page that holds everything and asks for nothing from outside.

        Parameters
        ----------
        path : path, optional
            Where to write it.

        Returns
        -------
        str or None
            The page, if there is no `path`.
        """
        with style.detached():
            figures = _figures_of(self.fit)
        page = self._render("page.html", overview=figures)
        if path is None:
            return page
        with atomic(path) as draft:
            draft.write_text(page, encoding="utf-8", errors="replace")
        return None

    def __repr__(self) -> str:
        lines = [headline(record_of(self.fit)), self.verdict, self.advice.remark, self._tally()]
        lines = list(filter(None, lines))
        for check in self.checks.values():
            lines.append(f"{check.verdict:>8}  {check.name}: {check.finding}")
            lines += [f"{'':10}{check.cost}"] * bool(check.cost)
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return self._render("findings.html", inline=True)

    def _tally(self) -> str:
        verdicts = [check.verdict for check in self.checks.values()]
        return ", ".join(
            f"{verdicts.count(v)} {v}" for v in VERDICTS if v in verdicts or v == FLAGGED
        )

    def _render(self, template: str, **more: Any) -> str:
        templates = jinja2.Environment(
            loader=jinja2.PackageLoader("tsbhb_pymc.criticism"),
            autoescape=True,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        templates.filters.update(cell=_cell, image=_image, saved=_saved)
        record = record_of(self.fit)
        return templates.get_template(template).render(
            checks=list(self.checks.values()),
            headline=headline(record),
            tally=self._tally(),
            verdict=self.advice.sentence,
            remark=self.advice.remark,
            to_paste=self._to_paste(),
            trials=self.advice.trials,
            notices=self.notices,
            account=record.history.account,
            summary=[(title, _flat(table)) for title, table in overview(record)[1].items()],
            effects=_flat(self.fit.effects if record.posterior.varies_in_time else pd.DataFrame()),
            version=__version__,
            **more,
        )


def _figures_of(fit: Fit) -> dict[str, Figure]:
    """Draw the fit itself, as far as it has the parts."""
    if fit.method == "predictive":
        return {}
    figures: dict[str, Any] = {
        "Shrinkage of occurrence and size": catalogue.shrinkage(fit),
        "Demand patterns": catalogue.demand_map(fit).figure,
    }
    if fit.method != "external":
        figures["Raw estimates, and what the priors predict for them"] = priors(fit)
    record = record_of(fit)
    if record.posterior.varies_in_time:
        figures["Season, memory and covariates"] = effects(fit)
    for factor in record.design.hierarchy.factors[:_MOST_FACTORS] if record.design else ():
        figures[f"Shrinkage of {factor}"] = group_shrinkage(fit, factor)
    return figures


def _flat(effects: pd.DataFrame) -> pd.DataFrame:
    """Give each effect one label, as the page's tables have."""
    if effects.index.nlevels == 1:
        return effects
    labels = pd.Index([": ".join(label) for label in effects.index], name="effect")
    return effects.set_axis(labels).dropna(axis=1, how="all")


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return display.number(value) if np.isfinite(value) else "–"
    if isinstance(value, tuple):  # an item with a key of several columns
        return joined(map(str, value))
    return f"{value:,}" if isinstance(value, int) else str(value)


def _saved(trial: pd.Series, score: str) -> str:
    gain, low, high = (trial[f"{score}_{end}"] for end in ("gain", "low", "high"))
    return "–" if pd.isna(gain) else f"{gain:z.1%} ({low:z.1%} to {high:z.1%})"


def _image(figure: Figure) -> str:
    """Embed a figure as SVG, whose text the browser draws in any script."""
    buffer = io.BytesIO()
    with (
        mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "tsbhb"}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(buffer, format="svg", dpi=130, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def _importance(check: Check) -> tuple[int, bool, float]:
    """Order by verdict and size of effect. The worst items only echo the faults that they share."""
    effect = worst(check.measures).effect if check.measures else 0
    return VERDICTS.index(check.verdict), check.name == "worst items", -effect


def criticize(
    fit: Fit,
    test: Any = None,
    *,
    refit: bool = True,
    holidays: Any = None,
    random_seed: int | None = 0,
) -> Criticism:
    """Check a fit against its history and any later periods, and try the remedies for its flags.

    Each statistic is compared with its range over data simulated from the fit. It is flagged only
    if it is also far enough out to matter.

    Parameters
    ----------
    fit : Fit
    test : Panel or DataFrame, optional
        Periods after the fit's.
    refit : bool
        Fit the models that the flags suggest by empirical Bayes, and score them from five
        origins in the history. `test` takes the place of one.
    holidays : str, DataFrame or path, optional
        Holidays to try as a remedy, as `DynamicTSBHB` takes them.
    random_seed : int, optional
        Seeds the simulations.

    Returns
    -------
    Criticism
        Shows itself in Jupyter; has `verdict`, `recommended`, `remedies`, `checks`, `to_frame`
        and `to_html`.
    """
    arguments.one_of("refit", refit, [True, False])
    record, seed = record_of(fit), arguments.seed(random_seed)
    held = None if test is None else Holdout.of(record, test)
    holidays, checks = settled(holidays), []
    if holidays is not None and not refit:
        raise InputError("holidays= is a remedy to try, which needs refits. Leave one of them out.")
    with style.detached(), muted():
        examination = examine(record, held, seed)
        advice = advise(record, held, examination.flags, refit, seed, holidays)
        other = advice.choice.name if advice.choice else ""
        other = "model" if other == type(fit.model).__name__ else other
        for name, finding in examination.findings.items():
            if isinstance(finding, str):
                checks.append(Check(name, NOT_RUN, finding))
            else:
                checks.append(Check.of(name, finding, other, name not in advice.flags))
    if all(check.verdict == NOT_RUN for check in checks):
        lacking = "draws of the future can only be checked against test=, of at least 100 periods"
        if record.method != "predictive":
            lacking = "there is too little data for any check"
        advice = Advice(f"No verdict: {lacking}.")
    elif held and isinstance(reason := examination.findings["held-out calibration"], str):
        unchecked = f"But the test periods were not checked. {reason}"
        advice = replace(advice, sentence=f"{advice.sentence} {unchecked}")
    notices = [*fit.panel.notices, *fit.notices, *lost_demand(record), *examination.notices]
    ordered = {check.name: check for check in sorted(checks, key=_importance)}
    return Criticism(ordered, fit, tuple(notices), advice)
