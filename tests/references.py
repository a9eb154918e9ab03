"""Plain, slow solutions that the fast stages are checked against."""

from collections import deque

import numpy as np


def exact_total_variation(x, weights):
    """Johnson's (2013) dynamic programme: the derivative of each message is piecewise linear."""
    n = len(x)
    knots = deque()
    low, high = np.empty(n), np.empty(n)
    left = right = (1.0, -x[0])
    for k in range(1, n + 1):
        bound = weights[k] if k < n else 0.0
        slope, offset = left
        while knots and slope * knots[0][0] + offset < -bound:
            _, more_slope, more_offset = knots.popleft()
            slope, offset = slope + more_slope, offset + more_offset
        low[k - 1] = (-bound - offset) / slope
        first = (low[k - 1], slope, offset + bound)
        slope, offset = right
        while knots and slope * knots[-1][0] + offset > bound:
            _, more_slope, more_offset = knots.pop()
            slope, offset = slope - more_slope, offset - more_offset
        high[k - 1] = (bound - offset) / slope
        knots.appendleft(first)
        knots.append((high[k - 1], -slope, bound - offset))
        if k < n:
            left, right = (1.0, -bound - x[k]), (1.0, bound - x[k])
    y = low.copy()
    for k in range(n - 2, -1, -1):
        y[k] = min(max(y[k + 1], low[k]), high[k])
    return y


def variation_objective(x, y, weights):
    x, y = np.asarray(x, float), np.asarray(y, float)
    return 0.5 * np.sum((x - y) ** 2) + np.sum(weights[1:] * np.abs(np.diff(y)))
