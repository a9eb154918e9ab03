"""Order statistics of a few rows, without `sort`, which is hundreds of times slower on a CPU."""

from collections.abc import Iterator

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float


def _exchanges(count: int) -> Iterator[tuple[int, int]]:
    """The pairs of Batcher's odd-even merge sort, for a power of two."""
    for run in (1 << level for level in range(count.bit_length() - 1)):
        for apart in (run >> level for level in range(run.bit_length())):
            for low in range(apart % run, count - apart):
                leads = (low - apart % run) // apart % 2 == 0
                if leads and low // (2 * run) == (low + apart) // (2 * run):
                    yield low, low + apart


def median_of_rows(
    x: Float[Array, "rows ..."], counted: Bool[Array, "rows ..."]
) -> Float[Array, "..."]:
    """The median of the counted rows, or 0 if there are none. The rows are a power of two."""
    # The others become infinite in both directions by turns, which leaves the middle where it is.
    rows, is_odd = [], jnp.zeros_like(counted[0])
    infinite = jnp.asarray(jnp.inf, x.dtype)
    for row, counts in zip(x, counted, strict=True):
        rows.append(jnp.where(counts, row, jnp.where(is_odd, -infinite, infinite)))
        is_odd ^= ~counts
    for low, high in _exchanges(len(rows)):
        swaps = rows[high] < rows[low]
        rows[low], rows[high] = (
            jnp.where(swaps, rows[high], rows[low]),
            jnp.where(swaps, rows[low], rows[high]),
        )
    lower, upper = rows[len(rows) // 2 - 1], rows[len(rows) // 2]
    return jnp.where(counted.any(axis=0), jnp.where(is_odd, lower, (lower + upper) / 2), 0)


def quantile_of_rows(
    x: Float[Array, "rows ..."], counted: Bool[Array, "rows ..."], share: float
) -> Float[Array, "..."]:
    """The least counted value that more than `share` of them do not exceed; infinite if none."""
    x = jnp.where(counted, x, jnp.inf)
    rank = (x[:, None] <= x).sum(axis=0, dtype=jnp.float32)
    return jnp.where(rank > share * counted.sum(axis=0, dtype=jnp.float32), x, jnp.inf).min(axis=0)
