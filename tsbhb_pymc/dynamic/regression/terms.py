"""The columns of the regression, each under a name. A new pattern is one more entry here.

The regression starts from `TSBHB`'s own forecast, so with every coefficient at zero it is that
model, and the coefficients say how far to depart from it. A change here is a new `MODEL_VERSION`.
"""

import numpy as np

from tsbhb_pymc.dynamic.items.covariates import HALF_LIVES
from tsbhb_pymc.dynamic.items.own_season import QUICK, credibility, log_odds_ratio
from tsbhb_pymc.dynamic.regression.features import Features
from tsbhb_pymc.dynamic.regression.inputs import LEAD, Columns, Inputs, Label, Terms
from tsbhb_pymc.panel.statistics import ratio

MODEL_VERSION = 4

INTERCEPT, OWN_SLOPES = ("base", "intercept"), ("own slope", "weight")
SEASONAL, ITEM_YEAR, BREAK = "season weight", "item's year", "break"
SHARED_WEIGHTS = {
    "season": (SEASONAL, "the panel's"),
    "year": (SEASONAL, "the panel's year"),
    "holiday": (SEASONAL, "holidays"),
}
ITS_SEASON, ITS_YEAR = (SEASONAL, "the item's"), (SEASONAL, "the item's year")
CONTRAST = (ITEM_YEAR, "contrast")
BY_COVARIATE = "covariate "  # begins a term of the scale
_TYPICAL_LOG_RUN = 2  # about which the length of a break is centred
_FIRST_ZEROS = 4  # beyond which a run adds no more

Named = dict[Label, np.ndarray]


def rung_name(half_life: float) -> str:
    """Name a rung of a ladder."""
    return "permanent" if np.isinf(half_life) else f"half-life {half_life:g}"


def _memory(inputs: Inputs, ladder: np.ndarray) -> Named:
    rungs = zip(inputs.half_life, ladder, strict=True)
    return {("memory", rung_name(life)): column for life, column in rungs}


def _by_lead(columns: Columns) -> Named:
    return {(LEAD, ": ".join(label)): column for label, column in columns.items()}


def _occurrence_of_origins(inputs: Inputs, item: Features) -> Named:
    with_lead = {
        ("base", "log odds"): item.log_odds,
        ("zero run", "log length"): np.log1p(item.items.quiet),
        **_memory(inputs, item.rates),
    }
    return {
        INTERCEPT: np.ones(len(item.chance)),
        **with_lead,
        ("base", "few sales"): item.few_sales,
        ("memory", "half-life 4 by log odds"): 0.3 * item.rates[QUICK] * item.log_odds,
        ("memory", "half-life 1 by log odds"): 0.3 * item.rates[0] * item.log_odds,
        ("zero run", "missed sales"): item.surprise,
        ("cross", "log size"): item.log_size,
        ("cross", "last sale"): item.last_sale,
        ("cross", "lumpiness"): item.lumpiness,
        **_by_lead(with_lead),
    }


def _size_of_origins(inputs: Inputs, item: Features) -> Named:
    with_lead = {
        ("base", "log size"): item.log_size,
        ("base", "few sales"): item.few_sales,
        ("base", "lumpiness"): item.lumpiness,
        **_memory(inputs, item.sizes),
        ("memory", "last sale by few sales"): item.last_sale * item.few_sales,
        ("cross", "log odds"): item.log_odds,
    }
    columns = {
        INTERCEPT: np.ones(len(item.chance)),
        **with_lead,
        ("base", "log size by few sales"): item.log_size * item.few_sales,
        ("memory", "last sale"): item.last_sale,
        ("memory", "half-life 1 by error"): item.sizes[0] * item.log_errors[0],
        ("memory", "half-life 4 by error"): item.sizes[QUICK] * item.log_errors[0],
        ("zero run", "missed sales"): item.surprise,
        **_by_lead(with_lead),
    }
    if "year" in inputs.cycles:
        columns[ITEM_YEAR, "carry-over, half-life 1"] = item.foretold("year")[0]
        columns[ITEM_YEAR, "carry-over, half-life 4"] = item.seasonal[QUICK]
    return columns


def _scale_of_origins(item: Features) -> Named:
    quick, slow = item.errors
    scatter = (
        np.log((item.scatter + 0.6 * item.sigma**2) / (np.maximum(item.n_sales - 1, 0) + 2)) / 2
        - item.base_log_sd
    )
    with_lead = {
        ("scale", "intercept"): np.ones(len(quick)),
        ("scale", "quick error"): quick,
        ("scale", "slow error"): slow,
    }
    return {
        **with_lead,
        ("scale", "slow error by few sales"): slow * item.few_sales,
        ("scale", "few sales"): item.few_sales,
        ("scale", "scatter"): scatter,
        ("scale", "spread"): item.spread,
        ("scale", "log size"): item.log_size,
        ("scale", "log odds"): item.log_odds,
        ("scale", "recent log odds"): item.rates[QUICK],
        ("scale", "move, half-life 4"): np.abs(item.sizes[QUICK]),
        ("scale", "move, half-life 16"): np.abs(item.sizes[2]),
        ("scale", "move, last sale"): np.abs(item.last_sale) * item.few_sales,
        **_by_lead(with_lead),
    }


def of_calendar_and_covariates(inputs: Inputs, part: int) -> Named:
    """Give the shared seasons and holidays, and the covariates, for occurrence or for size."""
    columns = {
        SHARED_WEIGHTS[name]: getattr(inputs.shared, name)[part] for name in inputs.shared_parts
    }
    for name, away in inputs.covariates.items():
        columns["covariate", name] = away
        # The filters have taken out a first estimate of its past effect, which these correct.
        for life, past in zip(HALF_LIVES, inputs.past_covariates[name], strict=False):
            columns["past covariate", f"{name}, {rung_name(life)}"] = past
    if inputs.covariates:
        columns[OWN_SLOPES] = inputs.own_slopes()[part]
    return columns


def cycle_label(inputs: Inputs, cycle: str) -> Label:
    """Label an item's own cycle. Where the year is the season, it is called that."""
    return ITS_YEAR if cycle == "year" and "year" in inputs.shared_parts else ITS_SEASON


def _occurrence_of_targets(inputs: Inputs, item: Features) -> Named:
    verdict, place, quiet = inputs.silence, inputs.place, item.items.quiet
    first_zeros = np.minimum(quiet / _FIRST_ZEROS, 1) * item.log_odds.clip(0)
    columns = of_calendar_and_covariates(inputs, 0) | {
        ("panel level", "drift"): inputs.shared.drift[0],
        (BREAK, "log length"): verdict.on_break * (np.log1p(quiet) - _TYPICAL_LOG_RUN)[place],
        (BREAK, "log chance to be back"): np.log(verdict.active),
        (BREAK, "first zeros"): first_zeros[place] / np.sqrt(inputs.lead),
    }
    for cycle, bins in inputs.cycles.items():
        columns[cycle_label(inputs, cycle)], *neighbours = log_odds_ratio(bins)
        if neighbours:
            columns[ITEM_YEAR, "neighbours"] = neighbours[0]
        if cycle == "year":
            columns[CONTRAST] = log_odds_ratio(bins, inputs.contrast[0])[0]
            columns[ITEM_YEAR, "size"] = bins.logs[0] / (bins.n_sizes[0] + 1)
    return columns


def _size_of_targets(inputs: Inputs, item: Features) -> Named:
    shared, place = inputs.shared, inputs.place
    past_level = ratio(item.items.shifts[:, 1], item.items.periods)
    columns = of_calendar_and_covariates(inputs, 1) | {
        ("panel level", "drift"): shared.drift[1],
        ("panel level", "growth"): shared.growth[1],
        ("panel level", "rise by lead"): (shared.level[1] - past_level[place])
        * np.log(inputs.lead),
        ("panel level", "rise"): shared.level[1] - past_level[place],
        ("cross", "the panel's season"): shared.season[0] + shared.year[0],
    }
    for cycle, bins in inputs.cycles.items():
        share, mean = item.shares[cycle][place], ratio(bins.logs, bins.n_sizes)
        credible = credibility(share, bins.n_sizes) * mean
        columns[cycle_label(inputs, cycle)] = credible[0]
        if cycle == "year":
            odds = share / (1 - share) + inputs.contrast[1]
            columns[CONTRAST] = (
                credibility(odds / (1 + odds), bins.n_sizes[0]) * mean[0] - credible[0]
            )
            error = np.exp(2 * item.log_errors[0])[place] / np.maximum(bins.n_sizes[0], 1)
            columns[ITEM_YEAR, "peak"] = (
                (mean[0] - credible[0]) * mean[0] ** 2 / (mean[0] ** 2 + 16 * error)
            )
        if len(mean) > 1:
            columns[ITEM_YEAR, "neighbours"] = bins.logs[1] / (bins.n_sizes[1] + 1)
            columns[ITEM_YEAR, "credible neighbours"] = (credible[1] - credible[0]) * (
                bins.n_sizes[1] > 0
            )
    return columns


def _scale_of_targets(inputs: Inputs, item: Features) -> Named:
    shared = inputs.shared
    columns = {
        ("scale", "move, shared season"): np.abs(
            shared.season[1] + shared.year[1] + shared.holiday[1]
        )
    }
    if bins := inputs.cycles.get("year"):
        share = item.shares["year"][inputs.place]
        columns["scale", "left by the item's year"] = (
            np.log1p(-credibility(share, bins.n_sizes[0]) * share) / 2
        )
        columns["scale", "move, item's year"] = np.log1p(
            np.abs(bins.logs[0] / (bins.n_sizes[0] + 1)) / np.exp(item.log_errors[0])[inputs.place]
        )
    for name, away in inputs.covariates.items():
        columns["scale", f"{BY_COVARIATE}{name}"] = away
    return columns


def offsets(inputs: Inputs, item: Features) -> list[np.ndarray]:
    """Give by part what `TSBHB` would say, at the level that the items share."""
    shared, place = inputs.shared, inputs.place
    level, none = shared.level + shared.drift + shared.growth, np.zeros(len(place))
    log_odds, log_size = item.base_log_odds[place], item.base_log_size[place]
    return [log_odds + level[0], log_size + level[1], item.base_log_sd[place], none, none]


def terms(inputs: Inputs) -> Terms:
    """Give every part's offset and columns."""
    item = Features(inputs)
    one = np.ones(len(item.chance))
    result = Terms(
        offsets=offsets(inputs, item),
        of_origins=[
            _occurrence_of_origins(inputs, item),
            _size_of_origins(inputs, item),
            _scale_of_origins(item),
            {("skew", "intercept"): one, ("skew", "log size"): item.log_size.clip(-2, 2)},
            {("tail", "intercept"): one},
        ],
        of_targets=[
            _occurrence_of_targets(inputs, item),
            _size_of_targets(inputs, item),
            _scale_of_targets(inputs, item),
            {},
            {},
        ],
        largest=inputs.items.largest[inputs.place],
        chance_open=inputs.chance_open,
        still_selling=inputs.silence.factor,
        place=inputs.place,
        log_lead=np.log(inputs.lead),
    )
    return result
