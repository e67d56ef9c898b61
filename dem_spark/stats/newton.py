"""The maximum of a concave log-likelihood in one log ratio."""

from __future__ import annotations

import math
from collections.abc import Callable

_STEPS_AT_MOST = 200


def maximum(derivatives: Callable[[float], tuple[float, float]], start: float = 0.0) -> float:
    """Newton's method, with steps kept short and inside the known bounds.

    `derivatives` gives the score and the information at a point. There must be a maximum.
    """
    beta, low, high = start, -math.inf, math.inf
    for _ in range(_STEPS_AT_MOST):
        score, information = derivatives(beta)
        step = max(-2.0, min(2.0, float(score / information)))
        if abs(step) < 1e-10:
            return beta + step if abs(beta + step) > 1e-15 else 0.0
        low, high = (beta, high) if step > 0 else (low, beta)
        beta = beta + step if low < beta + step < high else (low + high) / 2
    return beta
