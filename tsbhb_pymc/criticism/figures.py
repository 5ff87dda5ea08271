"""The figures of the checks: the data, over what the model would give."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tsbhb_pymc.criticism.verdicts import reference
from tsbhb_pymc.plots import style


def blank(columns: int = 1) -> tuple[Figure, Any]:
    """Make a figure with a row of axes."""
    figure, (row,) = style.grid(1, columns, (7.2 if columns == 1 else 8.8, 3.2))
    return figure, row


def against_model(
    ax: Axes,
    x: Sequence[Any] | np.ndarray,
    curve: Callable[[Any], np.ndarray],
    observed: Any,
    replicates: Sequence[Any],
    labels: tuple[str, str, str],
) -> None:
    """Draw a curve of the data over the band of the same curve of replicates."""
    simulated = np.array([curve(replicate) for replicate in replicates])
    low, high = reference(simulated)
    low = np.maximum(low, 0) if simulated.min() >= 0 else low
    named = isinstance(x[0], str)
    places = np.arange(len(x)) if named else np.asarray(x)
    ax.fill_between(
        places, low, high, color=style.SKY, alpha=0.45, linewidth=0, label="under the model"
    )
    ax.plot(
        places,
        curve(observed),
        "o-",
        color=style.INK,
        markersize=3,
        linewidth=1.2,
        label="the data",
    )
    if named:
        every = -(-len(x) // 12)
        ax.set_xticks(places[::every], list(x[::every]), rotation=45 if len(x) > 7 else 0)
    style.finish(ax, *labels, None if ax is ax.figure.axes[-1] else [])
