"""A program written against a release keeps working: no released name may disappear."""

import json
from pathlib import Path

import pytest

from tests import surface

RELEASED = json.loads((Path(__file__).parents[1] / "fixtures" / "surface.json").read_text())


@pytest.mark.slow
@pytest.mark.parametrize("part", ["calls", "flags", "outputs", "built"])
def test_nothing_released_is_lost(part):
    assert surface.lost(RELEASED[part], getattr(surface, part)()) == []


@pytest.mark.sampler
@pytest.mark.filterwarnings("ignore::tsbhb_pymc.FitWarning")
def test_nothing_released_is_lost_from_full_bayes(nuts_fit, advi_fit, gamma_fit, dynamic_fit):
    def briefly(fit):
        """Only names count here, and exporting these two models takes long for each draw."""
        return fit.model.fit(fit.panel, "nuts", random_seed=1, chains=2, draws=100, tune=100)

    fits = {
        "nuts": nuts_fit,
        "advi": advi_fit,
        "gamma nuts": briefly(gamma_fit),
        "dynamic nuts": briefly(dynamic_fit),
    }
    assert surface.lost(RELEASED["sampled"], surface.sampled(fits)) == []


H, LEVEL = "h positional_or_keyword", "level positional_or_keyword = None"


@pytest.mark.parametrize(
    ("now", "breaks"),
    [
        ([H, LEVEL, "new keyword_only = 1"], False),
        ([f"{H} = 1", LEVEL], False),
        ([H], True),
        ([LEVEL, H], True),
        ([H, "level keyword_only = None"], True),
        ([H, "level positional_or_keyword = 80"], True),
        ([H, LEVEL, "new keyword_only"], True),
    ],
)
def test_the_guard_tells_a_break_from_an_addition(now, breaks):
    assert bool(surface.lost({"f()": [H, LEVEL]}, {"f()": now})) == breaks


def test_the_guard_notices_a_lost_column_or_table():
    released = {"items": ["p", "mean"], "scores": ["mae"]}
    assert surface.lost(released, {"items": ["p", "new"]}) == ["items: mean", "scores: mae"]
