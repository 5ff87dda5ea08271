"""A short tour on the simulated catalogue."""

from pathlib import Path

from tsbhb_pymc.criticism.report import criticize
from tsbhb_pymc.datasets import example
from tsbhb_pymc.display import text_table
from tsbhb_pymc.messages import InputError, muted
from tsbhb_pymc.models.tsbhb import TSBHB
from tsbhb_pymc.writing.tables import write_table

_HORIZON = 28


def run(folder: Path) -> None:
    """Forecast the example, print the main results and write the files to `folder`."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {str(folder)!r}: {error.strerror}.") from error
    panel = example()
    print(f"A simulated catalogue of spare parts.\n{panel}\n")
    fit = TSBHB().fit(panel)
    print(f"{fit}\n")
    forecast = fit.forecast(_HORIZON, level=[80], probability=True)
    first_day = forecast.drop_duplicates("unique_id").set_index("unique_id")
    print(f"Tomorrow's forecast for a few items:\n{text_table(first_day.iloc[::100])}\n")
    train, test = panel.split(_HORIZON)
    with muted():
        criticism = criticize(TSBHB().fit(train), test)
    print(f"The model, checked with the last {_HORIZON} days held out:\n{criticism}\n")
    criticism.to_html(folder / "report.html")
    write_table(panel.to_frame(), folder / "simulated-sales.csv")
    write_table(forecast, folder / "simulated-forecast.csv")
    print(f"Wrote report.html, simulated-sales.csv and simulated-forecast.csv to {folder}.")
    print(f"On your own file: tsbhb forecast FILE --horizon {_HORIZON} --output forecast.csv")
