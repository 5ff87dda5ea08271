"""The columns of the regression, as format 3 defined them: those of format 2, and more."""

from types import SimpleNamespace

import numpy as np

from tsbhb_pymc.dynamic.items.own_season import Bins, credibility, log_odds_ratio
from tsbhb_pymc.dynamic.regression import terms as latest
from tsbhb_pymc.dynamic.regression.features import Features
from tsbhb_pymc.dynamic.regression.inputs import Inputs, Terms
from tsbhb_pymc.legacy.format2 import terms as format2
from tsbhb_pymc.legacy.format2.terms import Named, ladder
from tsbhb_pymc.panel.statistics import ratio

_TYPICAL_LOG = 2  # of a lead and of a silence, about which their terms are centred
_FIRST_ZEROS, _LONG_ODDS = 4, 8  # beyond which a run, and the log odds against it, add no more
_STANDS_OUT = 4  # standard errors, at which half of a bin's departure is believed


class _Features(format2.Features):
    """Format 2's features, with the item's own seasons taken out of its sizes."""

    def __init__(self, inputs: Inputs, of_origins: Features) -> None:
        self.inputs, self.items, place = inputs, inputs.items.take(inputs.place), inputs.place
        fields = {name: self.items[name] for name in self.items.dtype.names}
        for name in ("sales", "zeros", "logs"):
            fields[name] = fields[name].T[: len(inputs.half_life)]
        errors = np.array([fields[name] for name in ("quick_errors", "slow_errors", "n_errors")])
        filters = SimpleNamespace(**fields, errors=errors)
        super().__init__(filters, inputs.half_life, inputs.whole, inputs.lead)
        self.sizes, self.last = of_origins.sizes[:, place], of_origins.last_sale[place]
        self.explained = of_origins.seasonal[:, place]
        self.shares = {name: share[place] for name, share in of_origins.shares.items()}
        self.past = {name: of_origins.foretold(name)[:, place] for name in inputs.cycles}

    def panel_level(self, part: int) -> Named:
        shared, past = self.inputs.shared, ratio(self.items.shifts[:, part], self.items.periods)
        return {
            ("panel level", "rise"): shared.level[part] - past,
            ("panel level", "drift"): shared.drift[part],
            ("panel level", "growth"): shared.growth[part],
        }

    def of_target(self, part: int) -> Named:
        inputs, other = self.inputs, 1 - part
        seasonal = {"the panel's, of the other": (inputs.shared.season + inputs.shared.year)[other]}
        for name, bins in inputs.cycles.items():
            plain = log_odds_ratio(bins), bins.logs / (bins.n_sizes + 1)
            _, its = latest.cycle_label(inputs, name)
            seasonal |= {its: plain[part][0], f"{its}, of the other": plain[other][0]}
            seasonal[f"{its}, nearby"] = plain[part][-1]
            if part:
                seasonal |= {f"{its}, {k}": x for k, x in self._own_sizes(name, bins).items()}
            elif name == "year":
                seasonal[f"{its}, where items differ"] = log_odds_ratio(bins, inputs.contrast[0])[0]
        columns = {(latest.SEASONAL, term): column for term, column in seasonal.items()}
        return columns | latest.of_calendar_and_covariates(inputs, part)

    def _own_sizes(self, name: str, bins: Bins) -> dict[str, np.ndarray]:
        n_sizes, share = bins.n_sizes, self.shares[name]
        mean = ratio(bins.logs, n_sizes)
        trusted = credibility(share, n_sizes) * mean
        error = np.exp(2 * self.log_errors[0]) / np.maximum(n_sizes[0], 1)
        stands_out = mean[0] ** 2 / (mean[0] ** 2 + _STANDS_OUT**2 * error)
        columns = {
            "as it repeats": trusted[0],
            "where it stands out": (mean[0] - trusted[0]) * stands_out,
            "of late": self.past[name][1],
            "just now": self.past[name][0],
            "trusted of late": self.explained[1],
            "trusted nearby": np.where(n_sizes[-1] > 0, trusted[-1] - trusted[0], 0),
        }
        if name == "year":
            odds = share / (1 - share) + self.inputs.contrast[1]
            weight = credibility(odds / (1 + odds), n_sizes[0])
            columns["where items differ"] = weight * mean[0] - trusted[0]
        return columns

    def spreads(self) -> Named:
        """Give how well an item's seasons have repeated, and how far seasons move the target."""
        shared = self.inputs.shared
        columns = {"shared season's move": np.abs(shared.season + shared.year + shared.holiday)[1]}
        for name, bins in self.inputs.cycles.items():
            share, n_sizes = self.shares[name], bins.n_sizes[0]
            move = np.abs(bins.logs[0] / (n_sizes + 1)) / np.exp(self.log_errors[0])
            columns[f"own {name} explains"] = np.log1p(-credibility(share, n_sizes) * share) / 2
            columns[f"own {name}'s move"] = np.log1p(move)
        columns |= {f"covariate {name}": away for name, away in self.inputs.covariates.items()}
        return {("scale", term): column for term, column in columns.items()}

    def on_a_break(self) -> Named:
        """Give what corrects the `Verdict` on a silence, and what its first zeros do."""
        verdict, quiet, run = self.inputs.silence, self.items.quiet, self.items.silences
        lead, on_break = self.inputs.lead + run.unseen, verdict.on_break
        soon = lead**-0.5
        first_zeros = np.minimum(quiet / _FIRST_ZEROS, 1) * self.odds.clip(0) * soon
        against = {
            "recent": -run.log_chance * (1 - self.never),
            "all-time": quiet * np.logaddexp(0, self.odds),
        }
        return {
            ("break", "in one"): on_break,
            ("break", "by lead"): on_break * (np.log(lead) - _TYPICAL_LOG),
            ("break", "by length"): on_break * (np.log1p(quiet) - _TYPICAL_LOG),
            ("break", "by log odds"): on_break * self.odds / 2,
            **ladder("break", "by {}", self.lives[1:-1], on_break * self.rates[1:-1]),
            ("break", "chance to be back"): np.log(verdict.active),
            ("break", "first zeros by log odds"): first_zeros,
            **{
                ("break", f"odds against, at the {name} rate"): 2
                * (x / _LONG_ODDS).clip(max=1)
                * soon
                for name, x in against.items()
            },
        }


def terms(inputs: Inputs) -> Terms:
    """Give every part's offset and columns. A fit picks those that it has coefficients for."""
    of_origins = Features(inputs)
    features = _Features(inputs, of_origins)
    occurrence, size, scale, *shape = features.columns()
    return Terms(
        latest.offsets(inputs, of_origins),
        [occurrence | features.on_a_break(), size, scale | features.spreads(), *shape],
        features.items.largest,
        inputs.chance_open,
        inputs.silence.factor,
    )
