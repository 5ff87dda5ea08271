"""A ledger's other rows are not demand, and innocent labels make no ledger."""

import ast
import re
import shlex
import warnings

import numpy as np
import pandas as pd
import pytest

import tsbhb_pymc as tb
from tests.builders import histories
from tests.reading.test_account import by_flags
from tsbhb_pymc.cli import main
from tsbhb_pymc.cli.flags import build_parser
from tsbhb_pymc.models.fit import record_of


def ledger(out="OUT", into="IN", header="Direction", sign=1):
    days = pd.to_datetime(["2024-03-01", "2024-03-03", "2024-03-04", "2024-03-07"])
    sold = pd.DataFrame(
        {"Item": list("ABAB"), "Date": days, header: out, "Qty": sign * np.arange(1, 5)}
    )
    received = pd.DataFrame({"Item": list("AB"), "Date": days[1:3], header: into, "Qty": 40})
    return pd.concat([sold, received], ignore_index=True).sort_values("Date", ignore_index=True)


DEMAND = {"A": [1, 0, 0, 3, 0, 0, 0], "B": [2, 0, 0, 0, 4]}


@pytest.mark.parametrize(
    "labels", [("OUT", "IN", "Direction"), ("Sale", "Return", "Type"), ("Actual", "Forecast", "x")]
)
def test_plain_labels_on_both_sides_choose_the_rows(labels):
    with pytest.warns(tb.FitWarning, match=re.escape(f"where={{'{labels[2]}': '{labels[0]}'}}")):
        panel = tb.Panel.from_frame(ledger(*labels))
    assert histories(panel) == DEMAND
    assert panel.account[["rows", "units"]].to_numpy().tolist() == [[2, 80]]


@pytest.mark.parametrize(
    "table",
    [
        ledger(261, 101, "Movement Type"),
        ledger("Order", "Receipt", "Kind"),
        ledger("Till", "Goods Receipt", "Transaction Type"),
        ledger("Issue", "Receipt", "Type", sign=-1),
        ledger("Out", "In", "Flag"),
    ],
)
def test_a_doubtful_column_is_spoken_of_and_its_advice_can_be_pasted(table, tmp_path, capsys):
    table.to_csv(path := tmp_path / "ledger.csv", index=False)
    main(["read", str(path)])
    advice = re.search(r"--where ('[^']+'|[^\s.]+)|--negate", capsys.readouterr().err)[0]
    args = build_parser().parse_args(["read", str(path), *shlex.split(advice)])
    assert histories(by_flags(args)) == DEMAND


def test_where_takes_lists_and_numbers_and_names_what_matches_nothing():
    table = ledger(261, 101, "Movement Type")
    assert tb.Panel.from_frame(table, where={"movement type": ["261", 101]}).account.empty
    with pytest.raises(tb.InputError, match="No row has '262' under 'Movement Type'"):
        tb.Panel.from_frame(table, where={"Movement Type": 262})
    with pytest.warns(tb.FitWarning, match="No row has '601'"):
        tb.Panel.from_frame(table, where={"Movement Type": [261, 601]})
    with pytest.raises(tb.InputError, match="must map columns"):
        tb.Panel.from_frame(table, where="Type=Issue")


@pytest.mark.parametrize(
    ("sign", "options"),
    [(1, {"where": {"Mvt": 261}}), (-1, {"negate": True})],
    ids=["where", "negate"],
)
def test_the_options_and_the_account_hold_for_saved_fits_and_updates(sign, options, tmp_path):
    table = ledger(261, 101, "Mvt", sign)
    tb.TSBHB("global").fit(tb.Panel.from_frame(table, **options)).save(tmp_path / "fit.nc")
    fit = tb.load(tmp_path / "fit.nc").update(table.assign(Date=table["Date"] + pd.offsets.Day(7)))
    assert fit.panel.to_frame()["y"].sum() == 20
    assert fit.panel.account["units"].tolist() == [160 * sign]
    as_read = pd.DataFrame({"unique_id": ["A"], "ds": pd.to_datetime(["2024-03-15"]), "y": [5]})
    assert fit.update(as_read).panel.to_frame()["y"].sum() == 25


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (ledger(261, 101, "Mvt"), {"where": {"Mvt": 261}}),
        (ledger(261, 101, "Mvt", -1), {"negate": True}),
        (ledger(), {}),
        (ledger().assign(Group="x").set_index("Item"), {"where": {"Direction": "out"}}),
    ],
)
def test_dask_reads_a_ledger_and_an_index_as_pandas_does(table, options):
    dd = pytest.importorskip("dask.dataframe")
    with warnings.catch_warnings(action="ignore", category=tb.FitWarning):
        frames = table, dd.from_pandas(table, npartitions=2, sort=False)
        plain, lazy = (tb.TSBHB("global").fit(tb.Panel.from_frame(x, **options)) for x in frames)
    np.testing.assert_allclose(lazy.items["mean"], plain.items["mean"])
    pd.testing.assert_frame_equal(record_of(lazy).latest.account, plain.panel.account)


def test_other_commands_give_one_line_and_the_report_a_table(tmp_path, capsys):
    ledger().to_csv(path := tmp_path / "ledger.csv", index=False)
    assert main(["fit", str(path), "--where", "Direction=OUT"]) == 0
    assert "Units left out: 80 in rows of another Direction." in capsys.readouterr().err
    fit = tb.TSBHB("global").fit(tb.read_panel(path, where={"Direction": "OUT"}))
    assert "rows of another Direction" in tb.criticize(fit).to_html()


@pytest.mark.parametrize(
    "labels", [("Shipped", "Received", "Status"), ("Purchase", "Gift", "Event")]
)
def test_what_a_customer_does_is_no_receipt(labels):
    assert tb.Panel.from_frame(ledger(*labels)).to_frame()["y"].sum() == 90


@pytest.mark.parametrize("odd", [None, "Sample"])
def test_one_row_of_an_unknown_kind_among_many_is_not_dropped_on_a_guess(odd):
    table = pd.concat([ledger("Sale", "Receipt", "Type")] * 3001, ignore_index=True)
    table.loc[9001, "Type"] = odd
    with pytest.raises(tb.InputError, match="rows of different kinds"):
        tb.Panel.from_frame(table)


@pytest.mark.parametrize(
    "labels",
    [
        ("Invoice", "Sales Receipt", "Type"),
        ("Invoice", "Receipt", "Document Type"),
        ("Invoice", "Transfer", "Type"),
        ("Inbound", "Outbound", "Lead Source"),
        ("Sale", "Budget", "Price List"),
        ("Quartz", "Automatic", "Movement"),
        ("Cash", "Card", "Transaction Type"),
    ],
)
def test_one_sign_keeps_the_rows_and_so_does_its_advice(labels):
    table = ledger(*labels).replace({"Qty": {40: 2}})
    with pytest.warns(tb.FitWarning, match="All were summed") as said:
        assert tb.Panel.from_frame(table).to_frame()["y"].sum() == 14
    where = ast.literal_eval(re.search(r"where=(\{.*\})", str(said[0].message))[1])
    with warnings.catch_warnings(action="error"):
        assert tb.Panel.from_frame(table, where=where).to_frame()["y"].sum() == 14


@pytest.mark.parametrize(
    ("labels", "stops"),
    [(("WH/Stock", "Vendors", "From"), False), (("H", "S", "SHKZG"), True)],
)
def test_receipts_are_found_by_their_size_in_any_language(labels, stops):
    advice = re.escape(f"where={{'{labels[2]}': '{labels[0]}'}}")
    with (pytest.raises if stops else pytest.warns)(
        tb.InputError if stops else tb.FitWarning, match=f"far larger.*{advice}"
    ):
        tb.Panel.from_frame(ledger(*labels))


def test_a_signed_ledger_names_the_other_rows_that_go_out():
    table = ledger("Shipments", "WhseTransfers", "Event", -1).replace({"Qty": {40: -1}})
    with pytest.warns(tb.FitWarning, match=re.escape("Set where={'Event': 'Shipments'}")):
        tb.Panel.from_frame(table, negate=True)
