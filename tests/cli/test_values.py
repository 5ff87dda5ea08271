"""Values that pass through the command come back as they were."""

import shlex

from python_calamine import CalamineWorkbook

from tests.builders import long
from tsbhb_pymc.cli import main
from tsbhb_pymc.cli.flags import as_flags, build_parser

BARCODE = 4006381333931


def test_numeric_ids_are_text_cells_in_a_workbook(tmp_path):
    long({BARCODE + k: [1, 0, 2, k] for k in range(3)}).to_parquet(sales := tmp_path / "s.parquet")
    assert (
        main(["forecast", str(sales), "--horizon", "1", "-o", out := str(tmp_path / "f.xlsx")]) == 0
    )
    assert CalamineWorkbook.from_path(out).get_sheet_by_index(0).to_python()[1][0] == str(BARCODE)


def test_written_flags_hold_a_value_that_begins_with_a_dash():
    given = {"id_col": ["-id"], "where": {"-kind": ["a=b", "c"]}}
    args = build_parser().parse_args(shlex.split(f"read sales.csv {shlex.join(as_flags(given))}"))
    assert {name: getattr(args, name) for name in given} == given
