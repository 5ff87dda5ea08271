"""Covariates by formula, so that their future values need no file and no random numbers."""

import numpy as np
import pandas as pd


def covariates(ids, dates):
    """Give a row for each item and date, with a number, a 0/1 flag and a label."""
    table = pd.MultiIndex.from_product([ids, dates], names=["unique_id", "ds"]).to_frame(False)
    item = table["unique_id"].str[1:].astype(int).to_numpy()
    day = table["ds"].to_numpy("datetime64[D]").astype(int)
    return table.assign(
        price=(2 + item % 5) * (1 + ((day // 11 + 3 * item) % 7 - 3) / 16),
        promo=((day // 3 + 5 * item) % 13 < 3).astype(int),
        display=np.array(["aisle", "window", *["none"] * 7])[(day // 5 + item) % 9],
        warmth=(day * 37 % 23 - 11) / 2,
    )
