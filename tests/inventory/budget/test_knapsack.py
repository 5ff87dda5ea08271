import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse

from tsbhb_pymc.inventory.budget.amounts import amounts
from tsbhb_pymc.inventory.budget.knapsack import allocate
from tsbhb_pymc.inventory.terms.lots import Lots


def problem(rng, n_items, n_options):
    """Lumpy costs, and losses that fall without being convex."""
    cost = rng.lognormal(0, 1.5, (n_items, 1)) * rng.integers(1, 9, (n_items, n_options)).cumsum(1)
    loss = rng.exponential(1, (n_items, n_options)).cumsum(1)[:, ::-1]
    budget = cost[:, 0].sum() + rng.random() * (cost[:, -1] - cost[:, 0]).sum()
    return cost, loss, budget


def totals(cost, loss, choice):
    return [x[np.arange(len(x)), choice].sum() for x in (cost, loss)]


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(2, 6))
def test_small_problems_are_solved_as_by_enumeration(seed, n_items, n_options):
    cost, loss, budget = problem(np.random.default_rng(seed), n_items, n_options)
    plans = (totals(cost, loss, x) for x in itertools.product(range(n_options), repeat=n_items))
    spent, lost = totals(cost, loss, allocate(cost, loss, budget))
    assert spent <= budget
    assert lost == pytest.approx(min(lost for spent, lost in plans if spent <= budget))


def test_a_large_problem_is_near_the_bound_of_linear_programming():
    cost, loss, budget = problem(np.random.default_rng(0), 500, 8)
    one_each = sparse.kron(sparse.eye(500), np.ones((1, 8)))
    bound = optimize.linprog(loss.ravel(), [cost.ravel()], [budget], one_each, np.ones(500)).fun
    spent, lost = totals(cost, loss, allocate(cost, loss, budget))
    assert spent <= budget
    assert bound <= lost <= 1.001 * bound


def test_like_items_share_out_the_whole_budget():
    cost, loss = np.tile([0.0, 2.0], (1000, 1)), np.tile([1.0, 0.0], (1000, 1))
    assert allocate(cost, loss, 700).sum() == 350


def test_few_allowed_amounts_are_all_offered_and_many_are_spread():
    floor, pack, minimum = np.zeros(2), np.array([6.0, 1.0]), np.array([7.0, 0.0])
    needs = np.array([0, 900.0]), np.array([20, 1100.0]), np.array([59, 1500.0])
    few, many = amounts(floor, needs, Lots(pack, minimum), 48).T
    assert sorted(set(few)) == [0, *range(12, 61, 6)]
    assert many[-1] == 1500
    assert np.diff(many[(many >= 900) & (many <= 1100)]).max() <= 7
