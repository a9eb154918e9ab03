"""A table's rows as samples on an even grid."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxecg.errors import JaxEcgError
from jaxecg.words import counted

_ALWAYS_IN_GAPS = 1 << 26


class Clock(NamedTuple):
    fs: float
    #: The rows that count, and the sample that each of them is.
    rows: Int[np.ndarray, " kept"]
    sample: Int[np.ndarray, " kept"]
    warnings: tuple[str, ...] = ()
    #: If the clock is uneven: where among those samples each step of an even one lies.
    places: Float[np.ndarray, " n"] | None = None

    def keeps(self, rows: int) -> bool:
        """Whether so many rows are the samples as they stand."""
        is_whole = self.places is None and len(self.rows) == self.sample[-1] + 1 == rows
        return is_whole and bool((self.rows == self.sample).all())

    def check_room(self, channels: int) -> None:
        """A table's gaps are laid out in memory, for each of its channels."""
        unstored = (int(self.sample[-1]) + 1 - len(self.rows)) * channels
        if unstored > (limit := max(_ALWAYS_IN_GAPS, 10 * len(self.rows) * channels)):
            raise JaxEcgError(
                f"its jumps in time leave out {counted(unstored, 'value')}, and the limit is "
                f"{limit:,}; split it at the longest one"
            )

    def seconds_at(self, row: int) -> float:
        sample = np.interp(row, np.sort(self.rows), self.sample)
        return float(sample if self.places is None else self.places.searchsorted(sample)) / self.fs

    def samples(self, values: Float[np.ndarray, " rows"]) -> Float[np.ndarray, " n"]:
        samples = np.full(self.sample[-1] + 1, np.nan)
        samples[self.sample] = values[self.rows]
        return samples if self.places is None else _interpolated(samples, self.places)


def _interpolated(
    samples: Float[np.ndarray, " old"], places: Float[np.ndarray, " n"]
) -> Float[np.ndarray, " n"]:
    from scipy.ndimage import map_coordinates

    every, is_gap = np.arange(len(samples)), ~np.isfinite(samples)
    if is_gap.all():
        return np.full(len(places), np.nan)
    bridged = np.interp(every, every[~is_gap], samples[~is_gap])
    values = map_coordinates(bridged, [places], mode="nearest")
    return np.where(np.interp(places, every, is_gap) > 0, np.nan, values)
