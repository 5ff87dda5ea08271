"""What one model saves of another's loss over several windows, and how sure that is."""

from typing import NamedTuple

import numpy as np
from scipy import special

from tsbhb_pymc.criticism.verdicts import apart

SCORES = {"pinball": "pinball loss", "spl": "scaled pinball loss"}
FEWEST_WINDOWS = 3
_UPPER = 0.975
_LEAST_GAIN = 0.001  # over many items even a trifle is clear
_LEAST_RATIO = 0.01  # of a total, which keeps its log finite
# By how much further the log of a total may be off: on average, and in the latest window.
_FAR_WORSE, _FAR_WORSE_OF_LATE = np.log(1.1), np.log(1.25)


class Gain(NamedTuple):
    """The share of a loss that is saved, and its 95% interval over time and items."""

    gain: float
    low: float
    high: float

    @classmethod
    def of(cls, loss: np.ndarray, base: np.ndarray) -> "Gain | None":
        """Compare losses by window and item, unless too few windows have any."""
        counted = base.sum(axis=1) > 0
        if (n := int(counted.sum())) < FEWEST_WINDOWS:
            return None
        loss, base = loss[counted], base[counted]
        total = base.sum(axis=1, keepdims=True)
        share = loss.sum(axis=1, keepdims=True) / total
        # What each item adds to a window's share. Its noise is in the windows' spread already.
        influence = (loss - share * base) / total
        noise = (influence**2).sum() / n**2
        of_items = max((influence.mean(axis=0) ** 2).sum() - noise, 0)
        of_time = max(share.var(ddof=1) / n, noise)
        half = np.hypot(
            special.stdtrit(n - 1, _UPPER) * np.sqrt(of_time),
            special.ndtri(_UPPER) * np.sqrt(of_items),
        )
        gain = 1 - float(share.mean())
        return cls(gain, gain - float(half), min(gain + float(half), 1))

    @property
    def is_clear(self) -> bool:
        """Whether it is beyond chance and more than a trifle."""
        return self.low > 0 and self.gain > _LEAST_GAIN

    def __str__(self) -> str:
        gain, low, high = (apart(x, 0, ".1%")[0] for x in self)
        return f"{gain} lower (95% interval {low} to {high})"


class Results(NamedTuple):
    """A model's losses by score, window and item, and by window its forecast over what sold."""

    losses: np.ndarray
    totals: np.ndarray

    def gains(self, base: "Results") -> dict[str, Gain]:
        """Compare each score that the base has."""
        found = zip(SCORES, map(Gain.of, self.losses, base.losses), strict=True)
        return {score: gain for score, gain in found if gain}

    def helps(self, base: "Results") -> bool:
        """Ask for a clear gain in one score, and no loss in the other."""
        gains = self.gains(base).values()
        return any(x.is_clear for x in gains) and all(x.gain >= 0 for x in gains)

    @property
    def _log_totals(self) -> np.ndarray:
        return np.log(np.maximum(self.totals[~np.isnan(self.totals)], _LEAST_RATIO))

    @property
    def total(self) -> float:
        """The forecast units over those that sold, in the typical window."""
        return float(np.exp(self._log_totals.mean())) if len(self._log_totals) else np.nan

    def has_far_worse_total(self, base: "Results") -> bool:
        """Whether the mean forecasts add up much worse, on average or of late."""
        further = np.abs(self._log_totals) - np.abs(base._log_totals)
        return bool(len(further)) and (
            further.mean() > _FAR_WORSE or further[0] > _FAR_WORSE_OF_LATE
        )
