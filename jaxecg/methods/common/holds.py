"""Stretches in which a recorder repeats one value. They are gaps, and may hide beats."""

from functools import reduce
from operator import and_

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxecg.dsp.backend import stored
from jaxecg.dsp.windows import neighbours, window_max
from jaxecg.methods.common.decimation import DECIMATED_SLOT, ROUNDING, TRIM
from jaxecg.methods.common.pooling import group_sum, to_slots

#: Stillness is judged in this many parts of a slot. With the reach of the decimating filter, one
#: still part takes 0.13 s of one value, and a hold, which is three in a row, takes 0.22 s.
_PARTS = 4
#: Of the twelve parts of three slots, those from which a hold reaches into the middle slot.
_TOUCHES_THE_SLOT = 0b0001_1111_1110
#: A signal without noise, or in coarse steps, lies still between its beats. That is its nature if
#: it does so this many times in the surrounding groups of slots (10 s), and after this share of the
#: beats there.
_OFTEN, _SHARE_OF_BEATS, _GROUPS_AROUND = 3, 0.4, 3


def held_slots(
    decimated: Float[Array, " n"], recorded: Bool[Array, " slots"], beat: Bool[Array, " slots"]
) -> Bool[Array, " slots"]:
    """The slots that touch a hold. One of 0.27 s is always seen."""
    # The decimated signal begins one part into the tile. The first and the last slot have no hold.
    part, first = DECIMATED_SLOT // _PARTS, DECIMATED_SLOT - TRIM
    rows = stored(decimated)[first:][: DECIMATED_SLOT * (len(beat) - 2)]
    following = stored(decimated)[first + part :][: len(rows)]
    begin, end = (x.reshape(-1, DECIMATED_SLOT) for x in (rows, following))

    def is_still(at: int) -> Bool[Array, " inner"]:
        return jnp.abs(end[:, at] - begin[:, at]) <= ROUNDING * jnp.abs(end[:, at])

    # A slot's parts as the bits of one number, between those of the slots around it.
    still_bits = jnp.pad(
        stored(sum(is_still(k * part) * np.int32(1 << k) for k in range(_PARTS))), 1
    )
    before, _, after = neighbours(still_bits, -1, 1)
    bits = before | (still_bits << _PARTS) | (after << 2 * _PARTS)
    # The hold begins a part before the filter's output is still, and ends a part after.
    three_from = bits & (bits >> 1) & (bits >> 2)
    held = (three_from & _TOUCHES_THE_SLOT) != 0

    def count(slots: Bool[Array, " slots"], groups: int) -> Array:
        return group_sum(slots.astype(jnp.float32), groups)

    # A record's first and last values are held beyond its ends, which is no fault of the recorder.
    within = reduce(and_, neighbours(recorded, -1, 1))
    was_still, still = neighbours((still_bits != 0) & within, -1, 0)
    held &= window_max(held & within, -1, 1, False)
    rests = count(still & ~was_still, _GROUPS_AROUND)
    is_nature = rests >= jnp.maximum(_SHARE_OF_BEATS * count(beat, _GROUPS_AROUND), _OFTEN)
    return held & ~to_slots(is_nature & (count(beat, 1) > 0))
