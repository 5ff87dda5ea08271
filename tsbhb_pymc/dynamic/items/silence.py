"""What a run of zeros says: that it is chance, that the item is on a break, or that it has stopped.

After each sale an item goes on as before, goes on a break, or stops for good. The odds are its
recent number of sales to `Survival.breaks` to `Survival.stops`, so a period of a slow seller is as
risky as one of a fast seller. A run by chance has the Beta-Bernoulli law of the item's recent
counts. A break has a Lomax length, whatever the item's rate.
"""

from typing import NamedTuple

import numpy as np

from tsbhb_pymc.dynamic.items.records import Record

PRIOR_COUNT = 0.5  # of sales and of zeros, as in Jeffreys' prior
LEAST_CHANCE = 1e-4
# The filters have seen the same zeros, so a break counts by this power. At 1 items on public panels
# came back too often, and at 0.6 too seldom.
_OF_A_BREAK = 0.8


class Runs(NamedTuple):
    """Runs of so many `zeros`, each after a sale at which the item's rate had a Beta(a, b) law.

    `log_chance` is that of at least so many zeros, if nothing has changed.
    """

    zeros: np.ndarray
    a: np.ndarray
    b: np.ndarray
    log_chance: np.ndarray

    @classmethod
    def going_on(cls, items: Record) -> "Runs":
        """Give the items' runs since their last sales."""
        run = items.silences
        return cls(items.quiet, run.sales + PRIOR_COUNT, run.zeros + PRIOR_COUNT, run.log_chance)


class Verdict(NamedTuple):
    """The chance that an item is alive; if so, that it is on a break; and if so, back by a lead."""

    alive: np.ndarray
    on_break: np.ndarray
    back: np.ndarray

    @property
    def active(self) -> np.ndarray:
        """The chance that an item that is alive can sell at the lead."""
        return np.maximum(1 - self.on_break * (1 - self.back), LEAST_CHANCE)

    @property
    def factor(self) -> np.ndarray:
        """What the regression's chance of a sale is multiplied by."""
        return self.alive * self.active**_OF_A_BREAK


class Survival(NamedTuple):
    """How often a panel's items go on a break and stop for good, and how long breaks last."""

    breaks: float
    stops: float
    scale: float
    tail: float

    def lasting(self, zeros: np.ndarray) -> np.ndarray:
        """Give the share of breaks that have at least so many zeros."""
        return (1 + np.maximum(zeros - 1, 0) / self.scale) ** -self.tail

    def of(self, items: Record, place: np.ndarray | slice, lead: np.ndarray | int) -> Verdict:
        """Judge the runs of the items at each `place`. One that just sold, or never, is alive."""
        runs, past = Runs.going_on(items), items.silences
        lasting, begun = self.lasting(runs.zeros), np.minimum(runs.zeros, 1) * (past.sales > 0)
        # An item that came back from a break is more given to breaks than the others.
        again = np.minimum(lasting / self.lasting(past.longest_break), 1) * (past.longest_break > 0)
        on_break = begun * self.breaks * lasting
        alive = runs.a * np.exp(runs.log_chance) + on_break + 1e-300
        in_all = alive + again / np.maximum(past.exposure, 1)
        so_far = runs.zeros + past.unseen + 1 - begun
        return Verdict(
            alive=(in_all / (in_all + begun * self.stops))[place],
            on_break=(on_break / alive)[place],
            back=1 - self.lasting(so_far[place] + lead) / lasting[place],
        )
