"""The columns of the regression, each under a name. A new pattern is one more entry here.

The regression starts from `TSBHB`'s own forecast, so with every coefficient at zero it is that
model, and the coefficients say how far to depart from it. A change here is a new `MODEL_VERSION`.
"""

import numpy as np

from tsbhb_pymc.dynamic.items.covariates import HALF_LIVES
from tsbhb_pymc.dynamic.items.own_season import QUICK, credibility, log_odds_ratio
from tsbhb_pymc.dynamic.regression.features import Features
from tsbhb_pymc.dynamic.regression.inputs import LEAD, Inputs, Label, Terms
from tsbhb_pymc.panel.statistics import ratio

MODEL_VERSION = 4

INTERCEPT, OWN_SLOPES = ("base", "intercept"), ("own slope", "weight")
SEASONAL, ITEM_YEAR, BREAK, FADE = "season weight", "item's year", "break", "fade"
SHARED_WEIGHTS = {
    "season": (SEASONAL, "the panel's"),
    "month": (SEASONAL, "the panel's month"),
    "year": (SEASONAL, "the panel's year"),
    "holiday": (SEASONAL, "holidays"),
}
ITS_SEASON, ITS_YEAR = (SEASONAL, "the item's"), (SEASONAL, "the item's year")
FORGOTTEN = ("change", "forgotten")
CONTRAST = (ITEM_YEAR, "contrast")
BY_COVARIATE = "covariate "  # begins a term of the scale
_LONGEST_MEMORY = 16  # the half-life of the longest rung that earns terms, but for all time
_SLOW = 2  # its place on the ladder
_BY_LOG_ODDS = 0.3  # brings a product with the log odds to the scale of the other terms
_TYPICAL_LOG_RUN = 2  # about which the length of a break is centred
_LONG_ODDS = 8  # the log odds against a run, beyond which it is no more surprising
_PEAK = 4  # standard errors, at which half of a bin's departure is believed

Named = dict[Label, np.ndarray]


def rung_name(half_life: float) -> str:
    """Name a rung of a ladder."""
    return "permanent" if np.isinf(half_life) else f"half-life {half_life:g}"


def cycle_label(inputs: Inputs, cycle: str) -> Label:
    """Label an item's own cycle. Where the year is the season, it is called that."""
    return ITS_YEAR if cycle == "year" and "year" in inputs.shared_parts else ITS_SEASON


def _memory(inputs: Inputs, ladder: np.ndarray) -> Named:
    return {
        ("memory", rung_name(half_life)): column
        for half_life, column in zip(inputs.half_life, ladder, strict=True)
        if half_life <= _LONGEST_MEMORY or np.isinf(half_life)
    }


def _by_lead(columns: Named, *labels: Label) -> Named:
    return {(LEAD, ": ".join(label)): columns[label] for label in labels}


def of_calendar_and_covariates(inputs: Inputs, part: int) -> Named:
    """Give the shared seasons and holidays, and the covariates, for occurrence or for size."""
    columns = {
        SHARED_WEIGHTS[name]: getattr(inputs.shared, name)[part] for name in inputs.shared_parts
    }
    for name, away in inputs.covariates.items():
        columns["covariate", name] = away
        # The filters have taken out a first estimate of its past effect, which these correct.
        for half_life, past in zip(HALF_LIVES, inputs.past_covariates[name], strict=False):
            columns["past covariate", f"{name}, {rung_name(half_life)}"] = past
    columns |= {(FADE, name): novelty for name, novelty in inputs.fades.items()}
    if inputs.covariates:
        columns[OWN_SLOPES] = inputs.own_slopes()[part]
    return columns


def _occurrence_of_origins(inputs: Inputs, item: Features) -> Named:
    columns = {
        INTERCEPT: np.ones(len(item.chance)),
        ("base", "log odds"): item.log_odds,
        **_memory(inputs, item.rates),
        ("memory", "half-life 4 by log odds"): _BY_LOG_ODDS * item.rates[QUICK] * item.log_odds,
        FORGOTTEN: item.forgotten[0],
        ("death", "log length"): np.log1p(item.items.quiet),
        ("death", "missed sales"): np.log1p(item.items.quiet * item.chance),
        ("tie", "log size"): item.log_size,
        ("tie", "last sale"): item.last_sale,
        ("tie", "lumpiness"): item.lumpiness,
    }
    return columns | _by_lead(columns, ("memory", "half-life 4"), ("death", "log length"))


def _occurrence_of_targets(inputs: Inputs, item: Features) -> Named:
    log_length = np.log1p(item.items.quiet)[inputs.place] - _TYPICAL_LOG_RUN
    surprise = np.minimum(-item.items.silences.log_chance / _LONG_ODDS, 1) * (item.n_sales > 0)
    just_sold = (item.items.quiet == 0) & (item.n_sales > 0)
    columns = of_calendar_and_covariates(inputs, 0) | {
        ("memory", "just sold"): just_sold[inputs.place] / inputs.lead,
        (BREAK, "log length"): inputs.silence.on_break * log_length,
        (BREAK, "log chance to be active"): np.log(inputs.silence.active),
        (BREAK, "active, at short leads"): np.log(inputs.silence.active) / inputs.lead,
        (BREAK, "surprise"): 2 * surprise[inputs.place] / np.sqrt(inputs.lead),
    }
    for cycle, bins in inputs.cycles.items():
        columns[cycle_label(inputs, cycle)], *neighbours = log_odds_ratio(bins)
        if neighbours:
            columns[ITEM_YEAR, "neighbours"] = neighbours[0]
        if cycle == "year":
            columns[CONTRAST] = log_odds_ratio(bins, inputs.contrast[0])[0]
    return columns


def _size_of_origins(inputs: Inputs, item: Features) -> Named:
    memory = _memory(inputs, item.sizes)
    columns = {
        INTERCEPT: np.ones(len(item.chance)),
        ("base", "log size"): item.log_size,
        ("base", "log size by few sales"): item.log_size * item.few_sales,
        ("base", "lumpiness"): item.lumpiness,
        **memory,
        ("memory", "last sale"): item.last_sale,
        FORGOTTEN: item.forgotten[1],
        ("memory", "half-life 1 by error"): item.sizes[0] * item.log_errors[0],
        ("memory", "half-life 4 by error"): item.sizes[QUICK] * item.log_errors[0],
        ("tie", "log odds"): item.log_odds,
    }
    if "year" in inputs.cycles:
        columns[ITEM_YEAR, "carry-over"] = item.foretold("year")[0]
    return columns | _by_lead(
        columns, ("base", "log size"), *memory, ("tie", "log odds"), FORGOTTEN
    )


def _size_of_targets(inputs: Inputs, item: Features) -> Named:
    past_level = ratio(item.items.shifts[:, 1], item.items.periods)
    rise = inputs.shared.level[1] - past_level[inputs.place]
    columns = of_calendar_and_covariates(inputs, 1) | {
        ("panel level", "rise"): rise,
        ("panel level", "rise by lead"): rise * np.log(inputs.lead),
        ("panel level", "drift"): inputs.shared.drift[1],
    }
    for cycle, bins in inputs.cycles.items():
        share, mean = item.shares[cycle][inputs.place], ratio(bins.logs, bins.n_sizes)
        credible = credibility(share, bins.n_sizes) * mean
        columns[cycle_label(inputs, cycle)] = credible[0]
        if len(mean) > 1:
            columns[ITEM_YEAR, "neighbours"] = bins.logs[1] / (bins.n_sizes[1] + 1)
            gain = np.where(bins.n_sizes[1] > 0, credible[1] - credible[0], 0)
            columns[ITEM_YEAR, "credible neighbours"] = gain
        if cycle == "year":
            odds, n_sizes = share / (1 - share) + inputs.contrast[1], bins.n_sizes[0]
            columns[CONTRAST] = credibility(odds / (1 + odds), n_sizes) * mean[0] - credible[0]
            variance = np.exp(2 * item.log_errors[0])[inputs.place] / np.maximum(n_sizes, 1)
            believed = mean[0] ** 2 / (mean[0] ** 2 + _PEAK**2 * variance)
            columns[ITEM_YEAR, "peak"] = believed * (mean[0] - credible[0])
    return columns


def _scale_of_origins(item: Features) -> Named:
    quick, slow = item.errors
    return {
        ("scale", "intercept"): np.ones(len(quick)),
        ("scale", "few sales"): item.few_sales,
        ("scale", "spread"): item.spread,
        ("scale", "log size"): item.log_size,
        ("scale", "quick error"): quick,
        ("scale", "slow error by few sales"): slow * item.few_sales,
        ("scale", "recent log odds"): item.rates[QUICK],
        ("scale", "quick move"): np.abs(item.sizes[QUICK]),
        ("scale", "slow move"): np.abs(item.sizes[_SLOW]),
        (LEAD, "scale"): np.ones(len(quick)),
        (LEAD, "scale: quick error"): quick,
        (LEAD, "scale: slow error"): slow,
    }


def _scale_of_targets(inputs: Inputs, item: Features) -> Named:
    shared = inputs.shared
    move = shared.season[1] + shared.month[1] + shared.year[1] + shared.holiday[1]
    columns = {("scale", "seasonal move"): np.abs(move)}
    if bins := inputs.cycles.get("year"):
        share = item.shares["year"][inputs.place]
        explained = credibility(share, bins.n_sizes[0]) * share
        columns["scale", "left by the item's year"] = np.log1p(-explained) / 2
    for name, away in inputs.covariates.items():
        columns["scale", f"{BY_COVARIATE}{name}"] = away
    return columns


def own_pattern(inputs: Inputs) -> np.ndarray:
    """Give the shift of the log odds by when in its cycles the item sells."""
    return sum((bins.shift for bins in inputs.cycles.values()), np.zeros(len(inputs.place)))


def offsets(inputs: Inputs, item: Features) -> list[np.ndarray]:
    """Give by part what `TSBHB` would say, at the level that the items share."""
    shared, place = inputs.shared, inputs.place
    level, none = shared.level + shared.drift + shared.growth, np.zeros(len(place))
    log_odds, log_size = item.base_log_odds[place], item.base_log_size[place]
    log_odds = log_odds + own_pattern(inputs)
    return [log_odds + level[0], log_size + level[1], item.base_log_sd[place], none, none]


def terms(inputs: Inputs) -> Terms:
    """Give every part's offset and columns."""
    item = Features(inputs)
    one = np.ones(len(item.chance))
    return Terms(
        offsets=offsets(inputs, item),
        of_origins=[
            _occurrence_of_origins(inputs, item),
            _size_of_origins(inputs, item),
            _scale_of_origins(item),
            {("skew", "intercept"): one},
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
