"""Small tables and cases for tests."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st

import tsbhb_pymc as tb


def sampling(*values):
    """A case of a parametrised test that runs a sampler."""
    return pytest.param(*values, marks=pytest.mark.sampler)


def long(series, start="2024-01-01", freq="D"):
    """A long frame from a mapping of item to demands."""
    lengths = [len(y) for y in series.values()]
    dates = pd.date_range(start, periods=max(lengths), freq=freq)
    return pd.DataFrame(
        {
            "unique_id": pd.Series(list(series)).repeat(lengths).reset_index(drop=True),
            "ds": dates[np.concatenate([np.arange(n) for n in lengths])],
            "y": np.concatenate([np.array(y, float) for y in series.values()]),
        }
    )


def panel_of(series, **options):
    return tb.Panel.from_frame(long(series, **options))


def histories(panel):
    """A mapping of item to demands, with None for a blank."""
    rows = panel.to_frame().groupby("unique_id", observed=True)["y"]
    return {item: [None if np.isnan(v) else v for v in y] for item, y in rows}


def read_text(folder, text, encode="utf-8", **options):
    path = folder / "sales.csv"
    path.write_bytes(text.encode(encode))
    return tb.read_panel(path, **options)


demands = st.one_of(st.just(0), st.just(0), st.integers(1, 60), st.floats(0.05, 500))
catalogues = st.lists(st.lists(demands, min_size=3, max_size=25), min_size=1, max_size=12).map(
    lambda rows: {f"item{i:02}": row for i, row in enumerate(rows)}
)
