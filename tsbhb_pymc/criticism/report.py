"""`criticize`, and its result as a table and as a page."""

import base64
import io
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any

import jinja2
import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from tsbhb_pymc import arguments, display
from tsbhb_pymc.criticism import heldout, inference, shapes, timing
from tsbhb_pymc.criticism.evidence import Evidence
from tsbhb_pymc.criticism.verdicts import (
    FLAGGED,
    NOT_RUN,
    VERDICTS,
    CannotRunError,
    Check,
    Finding,
    worst,
)
from tsbhb_pymc.fitted.tables import headline
from tsbhb_pymc.messages import muted
from tsbhb_pymc.models.fit import Fit, record_of
from tsbhb_pymc.plots import catalogue, style
from tsbhb_pymc.plots.levels import group_shrinkage
from tsbhb_pymc.plots.regression import effects
from tsbhb_pymc.version import __version__
from tsbhb_pymc.writing.destination import atomic

CHECKS: dict[str, Callable[[Evidence], Finding]] = {
    "sampler": inference.sampler,
    "zeros": shapes.zeros,
    "sizes": shapes.sizes,
    "clustering": timing.clustering,
    "obsolescence": timing.obsolescence,
    "drift": timing.drift,
    "season": timing.season,
    "dependence": shapes.dependence,
    "prior sensitivity": inference.prior_sensitivity,
    "held-out calibration": heldout.held_out_calibration,
    "held-out scores": heldout.held_out_scores,
    "worst items": shapes.worst_items,
}
_MOST_FACTORS = 3


@dataclass(frozen=True, repr=False)
class Criticism:
    """The result of `criticize`.

    Attributes
    ----------
    checks : mapping of str to Check
        By name, the most important first.
    fit : Fit
    notices : tuple of str
    """

    checks: Mapping[str, Check]
    fit: Fit
    notices: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the checks.

        Returns
        -------
        pandas.DataFrame
            By check: the verdict, its deciding statistic with the range under the model, and
            the finding.
        """
        rows = []
        for check in self.checks.values():
            deciding = vars(worst(check.measures)) if check.measures else {}
            rows.append(
                [check.verdict, *map(deciding.get, ("name", "value", "low", "high")), check.finding]
            )
        columns = ["verdict", "statistic", "value", "low", "high", "finding"]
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
            overview = {
                "Shrinkage of occurrence and size": catalogue.shrinkage(self.fit),
                "Demand patterns": catalogue.demand_map(self.fit).figure,
            }
            if self.fit.method != "external":
                overview["Fitted priors over raw estimates"] = catalogue.priors(self.fit)
            posterior = record_of(self.fit).posterior
            if posterior.varies_in_time:
                overview["Season, memory and covariates"] = effects(self.fit)
            design = posterior.design
            for factor in design.hierarchy.factors[:_MOST_FACTORS] if design else ():
                overview[f"Shrinkage of {factor}"] = group_shrinkage(self.fit, factor)
        page = self._render("page.html", overview=overview)
        if path is None:
            return page
        with atomic(path) as draft:
            draft.write_text(page, encoding="utf-8", errors="replace")
        return None

    def __repr__(self) -> str:
        lines = [f"{c.verdict:>8}  {c.name}: {c.finding}" for c in self.checks.values()]
        return "\n".join([headline(record_of(self.fit)), self._tally(), *lines])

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
        templates.filters.update(cell=_cell, image=_image)
        return templates.get_template(template).render(
            checks=list(self.checks.values()),
            headline=headline(record_of(self.fit)),
            tally=self._tally(),
            notices=self.notices,
            hyperparameters=self.fit.hyperparameters,
            effects=_flat(self.fit.effects),
            version=__version__,
            **more,
        )


def _flat(effects: pd.DataFrame) -> pd.DataFrame:
    """Give each effect one label, as the page's tables have."""
    labels = pd.Index([": ".join(label) for label in effects.index], name="effect")
    return effects.set_axis(labels).dropna(axis=1, how="all")


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return display.number(value) if np.isfinite(value) else "–"
    return f"{value:,}" if isinstance(value, int) else str(value)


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


def criticize(fit: Fit, test: Any = None, *, random_seed: int | None = 0) -> Criticism:
    """Check a fit against its own history, and against later periods if given.

    Each statistic is compared with its range over data simulated from the fit. It is flagged only
    if it is also far enough out to matter.

    Parameters
    ----------
    fit : Fit
    test : Panel or DataFrame, optional
        Periods after the fit's.
    random_seed : int, optional
        Seeds the simulations.

    Returns
    -------
    Criticism
        Shows itself in Jupyter; has `to_frame`, `to_html` and `checks`.
    """
    evidence = Evidence(record_of(fit), test, np.random.default_rng(arguments.seed(random_seed)))
    checks = []
    with style.detached(), muted():
        for name, run in CHECKS.items():
            try:
                checks.append(Check.of(name, run(evidence)))
            except CannotRunError as reason:
                checks.append(Check(name, NOT_RUN, str(reason)))
    notices = [*fit.panel.notices, *fit.notices]
    if evidence.n_items < fit.panel.n_items:
        notices.append(f"The checks use a random sample of {evidence.n_items:,} items.")
    return Criticism({c.name: c for c in sorted(checks, key=_importance)}, fit, tuple(notices))
