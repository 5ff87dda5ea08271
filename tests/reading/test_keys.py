"""Keys of several columns, ids of any type, and the side tables that join on them."""

import uuid
from datetime import date
from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tsbhb_pymc as tb
from tests.builders import long
from tsbhb_pymc.cli import main
from tsbhb_pymc.panel import keys

KEY = ["store", "part"]


@pytest.fixture(scope="module")
def frame():
    days = pd.date_range("2024-01-01", periods=30)
    rows = pd.MultiIndex.from_product([[2, 10], ["a/b", "c", "d"], days], names=[*KEY, "day"])
    return rows.to_frame(index=False).assign(qty=np.random.default_rng(0).poisson(1, len(rows)))


@pytest.fixture(scope="module")
def panel(frame):
    return tb.Panel.from_frame(frame, id_col=KEY)


@given(st.lists(st.text("a/\\\n"), min_size=1, max_size=3))
def test_a_keys_text_gives_its_parts_back(parts):
    assert keys.split(keys.joined(parts)) == parts


def test_every_output_has_the_key(frame, panel, tmp_path):
    tb.TSBHB(tb.Hierarchy("store", "part")).fit(panel).save(tmp_path / "fit.nc")
    fit, pairs = tb.load(tmp_path / "fit.nc"), frame[KEY].drop_duplicates()
    lead = pd.Series(range(6), pd.MultiIndex.from_frame(pairs))
    levels = fit.stock_levels(lead, n_samples=100)
    assert levels["lead_time"].to_dict() == lead.to_dict()
    tables = [fit.forecast(1), fit.items.reset_index(), levels.reset_index()]
    for table in (*tables, tb.backtest("zero", panel, 1).forecasts):
        assert list(table)[:2] == KEY
        assert len(table.merge(pairs)) == 6
    assert len(fit.fitted_values().merge(frame)) == len(frame)
    assert len(panel.to_frame(original_names=True).merge(frame)) == len(frame)
    assert list(panel.to_frame()) == ["unique_id", "ds", "y"]
    assert list(fit.sample(1, 2)["store"]) == list(fit.forecast(1)["store"])
    assert fit.to_datatree((10, "c")).posterior.sizes["item"] == 1


def test_a_key_goes_wherever_an_id_does(frame, panel):
    early = (frame["day"] < "2024-01-25") & (frame["part"] != "a/b")
    late = frame[frame["day"] >= "2024-01-25"]
    fit = tb.TSBHB({(2, "c"): "x", (10, "c"): "x", (2, "d"): "x"}).fit(
        tb.Panel.from_frame(frame[early], id_col=KEY)
    )
    assert fit.items.loc[(10, "d"), "group"] == "global" != fit.items.loc[(2, "d"), "group"]
    for rows in (late, tb.Panel.from_frame(late, id_col=KEY).to_frame()):
        assert len(fit.update(rows).forecast(1).merge(frame[KEY].drop_duplicates())) == 6
    for new in ([(7, "z")], pd.DataFrame({"store": [7], "part": ["z"]})):
        assert len(fit.forecast(1, new_items=new).query("store == 7 and part == 'z'")) == 1
    with pytest.raises(tb.InputError, match="a value for each of 'store', 'part'"):
        fit.forecast(1, new_items=["z"])
    theirs = tb.backtest("zero", panel, 2).forecasts.rename(columns={"zero": "mine"})
    scores = tb.backtest("zero", panel, 2, forecasts=theirs[[*KEY, "day", "mine"]]).scores
    assert scores.loc["mine", "mae"] == scores.loc["zero", "mae"]


def test_future_values_by_part_of_the_key(frame):
    offers = frame.assign(offer=(frame["day"].dt.day + frame["store"]) % 3 == 0)
    past, future = offers[offers["day"] < "2024-01-29"], offers[offers["day"] >= "2024-01-29"]
    fit = tb.DynamicTSBHB(covariates="offer").fit(tb.Panel.from_frame(past, id_col=KEY))
    by_store = future[["store", "day", "offer"]].drop_duplicates()
    pd.testing.assert_frame_equal(fit.forecast(2, X_df=by_store), fit.forecast(2, X_df=future))


def test_a_key_on_dask(frame, panel):
    lazy = tb.Panel.from_frame(dd.from_pandas(frame, 3), id_col=KEY)
    found, expected = (tb.TSBHB().fit(data).forecast(1) for data in (lazy, panel))
    pd.testing.assert_frame_equal(found.compute(), expected, check_dtype=False)


TYPES = {
    "uuid": lambda k: uuid.UUID(int=k),
    "decimal": lambda k: Decimal(k) / 4,
    "tuple": lambda k: ("x", k),
    "date": lambda k: date(2020, 1, k + 1),
    "bytes": lambda k: bytes([k]),
    "mixed": lambda k: k if k % 2 else f"x{k}",
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", TYPES)
def test_ids_of_any_type_join_back(kind, tmp_path):
    frame = long({k: [1, 0, k + 2] for k in range(4)})
    frame["unique_id"] = frame["unique_id"].map(TYPES[kind])
    tb.TSBHB().fit(frame[:9]).save(tmp_path / "fit.nc")
    fit = tb.load(tmp_path / "fit.nc").update(frame[9:])
    assert len(fit.forecast(1).merge(frame[["unique_id"]].drop_duplicates())) == 4
    assert TYPES[kind](9) in list(fit.forecast(1, new_items=[TYPES[kind](9)])["unique_id"])


@pytest.mark.parametrize(
    "dtype", [pl.Enum(["3", "1", "2", "0", "unused"]), pl.Decimal(9, 2), pl.UInt8], ids=str
)
def test_polars_ids_join_back(dtype):
    frame = pl.from_pandas(long({str(k): [1, 0, k + 2] for k in range(4)})).cast(
        {"unique_id": dtype}
    )
    fit = tb.TSBHB().fit(frame)
    for table in (fit.forecast(1), fit.stock_levels(1, n_samples=100)):
        assert table.schema["unique_id"] == dtype
        assert len(table.join(frame.unique("unique_id"), on="unique_id")) == 4
    assert len(fit.forecast(1, new_items=[Decimal(7) if dtype == pl.Decimal else "7"])) == 5


def test_attributes_join_on_the_key_or_a_part_of_it(frame):
    parts = pd.DataFrame({"Part": ["d", "c", "other"], "price": [1.5, 2, 3]})
    with pytest.warns(tb.FitWarning, match="no row for 2 items"):
        panel = tb.Panel.from_frame(frame, id_col=KEY, attributes=parts)
    assert panel.attributes["price"].fillna(0).tolist() == [0, 2, 1.5] * 2
    with pytest.raises(tb.InputError, match="several rows for 'c', which differ in 'price'"):
        tb.Panel.from_frame(frame, id_col=KEY, attributes=parts.assign(Part="c"))
    with pytest.raises(tb.InputError, match="none of the items"):
        tb.Panel.from_frame(frame, id_col=KEY, attributes=parts[2:])


@pytest.mark.slow
def test_vn2_goes_from_its_three_files_to_a_forecast(data_folder, tmp_path):
    sales, master, stock = (
        str(data_folder / "vn2" / f"{n}.csv") for n in ("sales", "master", "in_stock")
    )
    flags = "--id-col Store --id-col Product --hierarchy Store Product Department --horizon 2"
    sides = ["--attributes", master, "--in-stock", stock, "-o", str(tmp_path / "out.csv")]
    assert main(["forecast", sales, *flags.split(), *sides]) == 0
    assert len(pd.read_csv(tmp_path / "out.csv").merge(pd.read_csv(master))) == 2 * 599
