"""A short tour on the simulated catalogue: read, forecast, criticise, improve, order."""

import re
import textwrap
from pathlib import Path

import pandas as pd

from tsbhb_pymc.criticism.report import criticize
from tsbhb_pymc.criticism.verdicts import FLAGGED
from tsbhb_pymc.datasets import example
from tsbhb_pymc.messages import InputError, muted
from tsbhb_pymc.models.tsbhb import TSBHB
from tsbhb_pymc.reading.panels import read_panel
from tsbhb_pymc.writing.tables import write_table

_HORIZON = 28
_WIDTH, _INDENT = 80, 11


def _tell(step: str, text: str, table: pd.DataFrame | None = None) -> None:
    margin = " " * _INDENT
    first = f"{step:<{_INDENT}}"
    print(textwrap.fill(text, _WIDTH, initial_indent=first, subsequent_indent=margin), flush=True)
    if table is not None:
        print(
            textwrap.indent(table.to_string(index=False, float_format="{:.2f}".format), margin),
            flush=True,
        )


def run(folder: Path) -> None:
    """Take the tour, and write its files to `folder`."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {str(folder)!r}: {error.strerror}.") from error
    with muted():
        _tour(folder)
    _tell("Files", f"Open report.html in {folder}. The sales, forecast and orders are beside it.")
    _tell("Your turn", f"tsbhb report FILE --horizon {_HORIZON}")


def _tour(folder: Path) -> None:
    simulated, sales = example(), folder / "simulated-sales.csv"
    write_table(simulated.to_frame().join(simulated.attributes, on="unique_id"), sales)
    panel = read_panel(sales)
    _tell("Read", f"A simulated catalogue of spare parts. {panel}.")

    forecast = TSBHB().fit(panel).forecast(_HORIZON, level=[80], probability=True)
    write_table(forecast, folder / "simulated-forecast.csv")
    _tell("Forecast", "Tomorrow, for two items:", forecast.iloc[:: len(forecast) // 2])

    train, test = panel.split(_HORIZON)
    criticism = criticize(TSBHB().fit(train), test)
    criticism.to_html(folder / "report.html")
    flagged = [check for check in criticism.checks.values() if check.verdict == FLAGGED]
    names = ", ".join(check.name for check in flagged)
    worst = re.split(r"[;.] ", flagged[0].finding)[0]
    _tell("Criticise", f"Flagged, with {_HORIZON} days held out: {names}. {worst}.")
    _tell("Improve", criticism.advice.sentence)

    fit = criticism.recommended.fit(panel)
    on_hand = (14 * fit.items["mean"]).round()
    orders = fit.orders(on_hand, lead_time="lead_time", review_period=7, progressbar=False)
    orders = orders.sort_values("stockout_before", ascending=False).reset_index()
    write_table(orders, folder / "simulated-orders.csv")
    shown = orders[["unique_id", "position", "stockout_before", "order"]].head(2)
    _tell("Order", "For 95% service, with two weeks in stock. The most urgent:", shown)
