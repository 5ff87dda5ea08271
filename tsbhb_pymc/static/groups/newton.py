"""Newton's method on many small problems at once.

SciPy's optimisers take one problem a call, at about a millisecond each. A fit has a problem for
every group and bootstrap draw, so here they step together as the rows of one array.
"""

from collections.abc import Callable

import numpy as np

Objective = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

MAX_ITERATIONS = 200
_LONGEST_STEP = 3.0
_DIFFERENCE = 1e-5
# In log likelihood, so a row stops within about 1e-4 standard errors of its maximum.
_NEGLIGIBLE_GAIN = 1e-8


def maximise(
    objective: Objective, start: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Maximise each row's objective within bounds.

    Parameters
    ----------
    objective : callable
        Takes points by row, and gives their values and gradients.
    start, lower, upper : ndarray
        Starting points by row, and bounds by coordinate.

    Returns
    -------
    point, converged : ndarray
    """
    point = np.clip(start, lower, upper)
    value, gradient = objective(point)
    converged = np.zeros(len(point), bool)
    for _ in range(MAX_ITERATIONS):
        pinned = ((point <= lower) & (gradient < 0)) | ((point >= upper) & (gradient > 0))
        step = _newton_step(objective, point, gradient, pinned) * ~converged[:, None]
        noise = 1e-13 * np.abs(value)
        arrived = (step * gradient).sum(axis=1) < _NEGLIGIBLE_GAIN + noise
        for _ in range(30):
            trial = np.clip(point + step, lower, upper)
            trial_value, trial_gradient = objective(trial)
            worse = ~(trial_value >= value - noise)
            if not worse.any():
                break
            step[worse] *= np.where(arrived[worse], 0, 0.5)[:, None]
        point, value, gradient = trial, trial_value, trial_gradient
        converged |= arrived & np.isfinite(value)
        if converged.all():
            break
    return point, converged


def _newton_step(
    objective: Objective, point: np.ndarray, gradient: np.ndarray, pinned: np.ndarray
) -> np.ndarray:
    shifts = _DIFFERENCE * np.eye(point.shape[1])
    hessian = np.stack([objective(point + shift)[1] - gradient for shift in shifts], axis=1)
    free = ~pinned[:, :, None] & ~pinned[:, None, :]
    curvature, axes = np.linalg.eigh(free * (hessian + hessian.mT) / (2 * _DIFFERENCE))
    slope = np.einsum("rij,ri->rj", axes, gradient * ~pinned)
    # Absolute curvature keeps the step uphill; the floors keep it short, and still where flat.
    floor = np.maximum(np.abs(slope) / _LONGEST_STEP, 1e-7)
    return np.einsum("rij,rj->ri", axes, slope / np.maximum(np.abs(curvature), floor))
