"""After many events: the dynamic model beside a rule that knows them, and updates beside refits.

    python -m benchmarks.changes [N_SEEDS]

Groups are the items that an event touched, and the others. Losses are averaged over the seeds.
"""

import sys
import warnings

import pandas as pd

import tsbhb_pymc as tb
from benchmarks.common import markdown, run, verdict
from benchmarks.events import EVENTS, KINDS, Trial

MOST_LOSS = 1.5  # times the rule's
# An update agrees within a quarter; or, where little sells, a tenth of an ordinary item's mean.
AGREES, AGREES_NEAR_ZERO = 0.25, 0.1


def compared(trial):
    """Give by group a fit's loss over the rule's, and whether an update agrees or says to refit."""
    model = tb.DynamicTSBHB()
    with warnings.catch_warnings(action="ignore", category=tb.FitWarning):
        updated = trial.fitted_in_two(model)
        whole, in_two = trial.scores(model.fit(trial.table)), trial.scores(updated)
    says_so = any("time to refit" in notice for notice in updated.notices)
    for group, scores in whole.items():
        leeway = max(AGREES * scores["mean"], AGREES_NEAR_ZERO * trial.ordinary_mean)
        agrees = abs(in_two[group]["mean"] - scores["mean"]) <= leeway
        yield {"group": group, "loss": scores["loss"], "agrees": agrees, "says so": says_so}


def main():
    n_seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 3
    rows = pd.DataFrame(
        {"event": name, "period": period, "kind": kind} | row
        for name, event in EVENTS.items()
        for period in event.clocks
        for kind in KINDS
        for seed in range(n_seeds)
        for row in compared(Trial(name, period, kind, seed))
    )
    losses = rows.groupby(["event", "period", "kind", "group"], sort=False)["loss"].mean()
    print(markdown(losses.groupby(["event", "period"], sort=False).max().unstack(sort=False), 2))
    print(losses[losses > MOST_LOSS].round(2).to_string())
    verdict(f"the highest of {len(losses)} losses over the rule's", losses.max(), MOST_LOSS)
    unsaid = rows[~rows["agrees"] & ~rows["says so"]]
    print(unsaid.value_counts(["event", "period", "kind", "group"], sort=False).to_string())
    print(f"Of {len(rows)} groups, {rows['agrees'].sum()} agree with a refit.")
    verdict("updates that neither agree nor say to refit", len(unsaid), 0)
    verdict("warnings where nothing happened", rows.query("event == 'nothing'")["says so"].sum(), 0)


if __name__ == "__main__":
    run(main)
