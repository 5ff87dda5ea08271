"""``tsbhb read``: how a file was read, and the flags that repeat it."""

import shlex
import sys
from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

from tsbhb_pymc.cli.flags import as_flags
from tsbhb_pymc.cli.terminal import disarmed, in_flags
from tsbhb_pymc.display import text_table
from tsbhb_pymc.messages import Guess, counted
from tsbhb_pymc.panel.labels import simplified
from tsbhb_pymc.reading.formats.files import read_table
from tsbhb_pymc.reading.layout.columns import Layout
from tsbhb_pymc.reading.options import Options
from tsbhb_pymc.reading.panels import Panel, panel_of

_FIRST_ROWS = 5
_OF_FILES = ("sheet", "encoding", "attributes", "in_stock")


def _roles(columns: list[Hashable], layout: Layout, options: Options, panel: Panel) -> pd.DataFrame:
    """Give each column's role. A run of periods or of items takes one line."""
    by_name = {
        **dict.fromkeys(panel.attributes, "attribute"),
        **dict.fromkeys(panel.covariates, "covariate"),
        **dict.fromkeys(options.where or (), "chooses the rows"),
        options.sold_out: "marks of sell-outs",
    }
    by_name = {simplified(name): role for name, role in by_name.items() if name is not None}
    settled = {
        **dict.fromkeys(layout.key, "item"),
        **dict.fromkeys(layout.periods, "period"),
        **dict.fromkeys(layout.items, "item's quantities"),
        layout.time: "date",
        layout.year: "year",
        layout.target: "quantity",
    }
    roles = pd.Series([settled.get(c) or by_name.get(simplified(c), "not used") for c in columns])
    starts = (roles != roles.shift()) | ~roles.isin(["period", "item's quantities"])
    rows = {}
    for _, run in roles.groupby(starts.cumsum()):
        first, last = (str(columns[k]) for k in (run.index[0], run.index[-1]))
        name = first if len(run) == 1 else f"{first} to {last} ({counted(len(run), 'column')})"
        rows[name] = run.iloc[0]
    return pd.DataFrame({"role": rows})


def _settled(layout: Layout, options: Options, panel: Panel) -> dict[str, Any]:
    """Give the options that leave nothing of this reading to a guess."""
    found: dict[str, Any] = {"id_col": list(map(str, layout.key)) or None, "where": options.where}
    if layout.time is not None:
        found["time_col"] = str(layout.time)
    if layout.target is not None:
        found["target_col"] = str(layout.target)
    for notice in panel.notices:
        found |= notice.options if isinstance(notice, Guess) else {}
    return {name: value for name, value in found.items() if value is not None}


def show_reading(path: str, given: Mapping[str, Any]) -> None:
    """Read a file with the `given` options, and print the reading."""
    sheet, encoding, attributes, in_stock = map(given.get, _OF_FILES)
    options = Options(**{name: x for name, x in given.items() if name not in _OF_FILES})
    table = read_table(sys.stdin.buffer if path == "-" else path, options, sheet, encoding)
    columns = list(table.frame.columns)
    panel = panel_of(table, attributes, in_stock)
    assert table.settled is not None  # it has been read
    first = panel.run_of_items(slice(0, 1)).to_frame(original_names=True).head(_FIRST_ROWS)
    account = panel.account.assign(option=panel.account["option"].map(in_flags).str.strip())
    flags = as_flags({**given, **_settled(table.settled, table.options, panel)})
    sections = [
        str(panel),
        f"Columns\n{text_table(_roles(columns, table.settled, table.options, panel), None)}",
        f"First rows as read\n{first.to_string(index=False)}",
        f"Left out\n{account.to_string()}" if len(account) else "Nothing was left out.",
        f"To repeat this reading\ntsbhb read {shlex.join([path, *flags])}",
    ]
    print(disarmed("\n\n".join(sections)))
