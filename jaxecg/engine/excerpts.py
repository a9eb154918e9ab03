"""Excerpts of one length around given samples, in millivolts and at any rate."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxecg.dsp.resample import interpolate, interpolation_reach
from jaxecg.engine.decoding import Stored, decode
from jaxecg.slots import LARGEST_SAMPLE

PerExcerpt = Int[np.ndarray, " excerpts"]


class Frame(NamedTuple):
    """How an excerpt lies on the stored samples. One of its own samples is on its anchor."""

    samples: int
    #: The samples before the anchor.
    before: int
    #: The stored rate over the excerpt's.
    ratio: float

    @property
    def reach(self) -> int:
        return 0 if self.ratio == 1 else interpolation_reach(self.ratio)

    @property
    def stored_before(self) -> int:
        return math.ceil(self.before * self.ratio) + self.reach

    @property
    def stored_width(self) -> int:
        after = math.ceil((self.samples - self.before) * self.ratio)
        return self.stored_before + after + self.reach

    def times(self) -> tuple[Any, Any, Any]:
        """The times of the excerpt's samples, for `interpolate`.

        They are float64, so they do not drift.
        """
        steps = np.arange(self.samples if self.reach else 0) - self.before
        whole, fraction = np.divmod(steps * self.ratio + self.stored_before, 1)
        return whole.astype(np.int32), fraction.astype(np.float32), np.float32(self.ratio)

    def inside(self, anchor: PerExcerpt, length: PerExcerpt) -> Int[np.ndarray, "excerpts 2"]:
        """The first of each excerpt's samples that lies in its lead, and the first after those."""
        bounds = np.stack([-anchor, length - anchor], axis=1)
        if self.reach:
            bounds = np.ceil((bounds / self.ratio).round(6))
        return (bounds + self.before).clip(0, self.samples).astype(np.int32)


class Excerpts(NamedTuple):
    """What is sent to a device: a row for each lead of each excerpt."""

    stored: Stored
    #: Millivolts are `value * scale + shift`.
    scale: Float[np.ndarray | Array, " rows"]
    shift: Float[np.ndarray | Array, " rows"]
    #: The samples that lie in the lead, as `Frame.inside` gives them.
    inside: Int[np.ndarray | Array, "rows 2"]


def in_millivolts(
    excerpts: Excerpts, times: Any, samples: int, reach: int, outside: Any
) -> Float[Array, "rows samples"]:
    """The excerpts in millivolts. Gaps are NaN, and what lies beyond a lead's ends is `outside`."""
    x = decode(excerpts.stored, holds_edges=reach > 0)
    if excerpts.stored.samples.dtype.kind == "f":
        x = jnp.where(jnp.abs(x) < LARGEST_SAMPLE, x, jnp.nan)
    if reach:
        x = interpolate(x.T, times[0], times[1], times[2], reach).T
    count = np.arange(1, samples + 1, dtype=np.int32)
    inside = (count > excerpts.inside[:, :1]) & (count <= excerpts.inside[:, 1:])
    return jnp.where(inside, x * excerpts.scale[:, None] + excerpts.shift[:, None], outside)


def window_counts(duration_s: Any, seconds: float, step_s: float) -> Any:
    """The number of windows in each record.

    A window starts at every step, until one reaches the record's end.
    """
    later, inside = np.ceil(np.round([(duration_s - seconds) / step_s, duration_s / step_s], 6))
    return np.minimum(np.maximum(later, 0) + 1, inside).astype(int)
