"""What each kind of fit can do."""

from pathlib import Path

import pytest

import tsbhb_pymc as tb
from tsbhb_pymc.models.fit import record_of
from tsbhb_pymc.posterior import abilities
from tsbhb_pymc.posterior.abilities import offers

FIXTURES = Path(__file__).parents[1] / "fixtures"
OF_OUR_MODELS = "LooksBack HasPriors Updatable"
ABLE = {
    "static": f"{OF_OUR_MODELS} Divisible Explains Rewinds",
    "dynamic": f"{OF_OUR_MODELS} Divisible Explains Regresses KnowsStops MovesTogether GoesStale",
    "format 1": OF_OUR_MODELS,
    "format 2": f"{OF_OUR_MODELS} Regresses",
    "from_posterior": "LooksBack Explains",
    "from_predictive": "FixedPaths",
}
ALL = {name: getattr(abilities, name) for names in ABLE.values() for name in names.split()}


@pytest.fixture(scope="module")
def records(fit, dynamic_fit):
    fits = {
        "static": fit,
        "dynamic": dynamic_fit,
        "format 1": tb.load(FIXTURES / "v1-dynamic.nc"),
        "format 2": tb.load(FIXTURES / "v2-dynamic.nc"),
        "from_posterior": tb.load(FIXTURES / "v2-external.nc"),
        "from_predictive": tb.from_predictive(fit.sample(2, 20, random_seed=0), fit.panel),
    }
    return {kind: record_of(fit) for kind, fit in fits.items()}


@pytest.mark.parametrize("kind", ABLE)
def test_a_fit_implements_what_it_offers(records, kind):
    posterior = records[kind].posterior
    offered = {name for name, ability in ALL.items() if offers(posterior, ability)}
    assert offered == set(ABLE[kind].split())
    for name in offered:
        promised = {key: method for key, method in vars(ALL[name]).items() if key[0] != "_"}
        inherited = {key for key in promised if getattr(type(posterior), key) is promised[key]}
        assert inherited <= {"usable"}  # which alone has a default


@pytest.mark.parametrize("kind", ["from_posterior", "from_predictive"])
def test_a_missing_ability_is_refused_with_the_way_forward(records, kind):
    with pytest.raises(tb.InputError, match=f"call {kind} again"):
        records[kind].requiring(abilities.Updatable)
