"""One point of the complex for a whole record, which no tile can choose by itself.

Tiles have aligned each beat with its neighbours. Two choices are left that must not change in the
course of a record: which of two alternative deflections is marked, and in which lead. Both are a
few sums over the record's beats. The same code takes them on the host, for the stitched beats of
many records, and on a device, for a record that is one tile.
"""

import math
from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxecg.dsp.backend import stored
from jaxecg.methods.common.marks import Complexes
from jaxecg.slots import EDGE_S, SLOT_S, to_samples

PerBeat = Float[np.ndarray | Array, " beats"]
PerLead = Float[np.ndarray | Array, "leads beats"]
Index = Int[np.ndarray | Array, "..."]

#: A mark moves less than half a slot, so that the beats keep their order.
_LARGEST_MOVE_S = 0.08
#: Marks without an alternative vote only for a side that has this share of the votes of the other.
_LEAST_MINORITY = 0.1
#: The time is that of the lead that shows most beats and repeats best. Among equals it is the one
#: whose peak is nearest to this time from the mean of all; a little early, to prefer R to S.
_BEST_TIME_S = -0.005
#: The delay between two leads is the mean over the beats within this distance of a first mean.
_DELAY_SPREAD_S = 0.015

#: The kinds of mark: its sign, its alternative's sign, and whether that comes later. 0 is no
#: alternative.
_KINDS = [(-1, 0, 0), (1, 0, 0)]
_KINDS += [
    (sign, alternative, side) for side in (-1, 1) for alternative in (-1, 1) for sign in (-1, 1)
]
#: For each kind, that of the same complex marked on its alternative, and that of its sign without
#: one.
_MIRROR = np.array([0, 1, *(_KINDS.index((b, a, -side)) for a, b, side in _KINDS[2:])], np.int32)
_LONE = np.array([sign > 0 for sign, _, _ in _KINDS], np.int32)
_ALTERNATIVE_IS_FIRST = np.array([side < 0 for _, _, side in _KINDS])


class Records(NamedTuple):
    """Record index of each beat."""

    #: The number of each beat's record.
    owner: Index
    total: int

    @property
    def xp(self) -> ModuleType:
        return np if isinstance(self.owner, np.ndarray) else jnp

    def stored(self, x: Any) -> Any:
        return x if self.xp is np else stored(x)

    def cells(self, kind: Index, kinds: int) -> Index:
        """Each beat's place in a flat table of (leads, records, kinds)."""
        first = np.arange(len(kind), dtype=np.int32)[:, None] * (self.total * kinds)
        return self.owner * kinds + (first + kind)

    def sums(self, cell: Index, kinds: int, values: Any) -> Any:
        """The sums of `values` in a table of (leads, records, kinds)."""
        shape = len(cell), self.total, kinds
        if self.xp is np:
            return np.bincount(cell.ravel(), values.ravel(), math.prod(shape)).reshape(shape)
        # A scatter is slow on a CPU, and on a GPU it adds in any order.
        every = np.arange(math.prod(shape), dtype=np.int32).reshape(*shape, 1)
        is_own = cell[:, None, None] == every
        return jnp.where(is_own, values[:, None, None].astype(jnp.float32), 0).sum(axis=3)


def steady_shifts(complexes: Complexes, records: Records, per_slot: int) -> PerBeat:
    """The shift of each beat to its final mark, in samples. The fields are (leads, beats)."""
    xp, per_second = records.xp, per_slot / SLOT_S
    moves = _moves_to_alternative(complexes, records)
    shift = complexes.shift + complexes.alternative * moves
    if len(shift) > 1:
        sign = xp.where(moves, complexes.alternative_sign, complexes.sign)
        shift = _in_one_lead(shift, complexes._replace(sign=sign), records, per_second)
    else:
        shift = shift[0]
    return shift.clip(-_LARGEST_MOVE_S * per_second, _LARGEST_MOVE_S * per_second)


def is_inside(r: Index, length: Any, per_slot: int) -> Any:
    """Whether each mark is far enough from its record's ends.

    A mark that has moved close to a record's end may belong to a peak beyond it.
    """
    edge = to_samples(EDGE_S, per_slot)
    return (r >= edge) & (r < length - edge)


def likeness_over_leads(complexes: Complexes) -> list[Any]:
    """`like_last` and `like_most`, as means over the leads that show each beat."""
    shown = complexes.sign != 0
    leads = shown.sum(axis=0, dtype=np.float32).clip(1)
    return [(x * shown).sum(axis=0) / leads for x in (complexes.like_last, complexes.like_most)]


def _moves_to_alternative(complexes: Complexes, records: Records) -> Any:
    """Whether the record's complexes of this kind are more often marked on the alternative."""
    shown, has_alternative = complexes.sign != 0, complexes.alternative_sign != 0
    pair = np.int8(2) * (complexes.alternative_sign > 0) + np.int8(4) * (complexes.alternative > 0)
    kind = (complexes.sign > 0) + has_alternative * (2 + pair)
    cell = records.cells(kind, len(_KINDS))
    count = records.sums(cell, len(_KINDS), shown)
    votes = count + count[..., _LONE] * (count > _LEAST_MINORITY * count[..., _MIRROR])
    against = votes[..., _MIRROR]
    loses = (against > votes) | ((against == votes) & _ALTERNATIVE_IS_FIRST)
    return records.stored(loses).ravel()[cell] & shown


def _in_one_lead(
    shift: PerLead, complexes: Complexes, records: Records, per_second: float
) -> PerBeat:
    """The shifts, all taken from the best lead.

    Where the leading lead fails, the others stand in, less their usual delay for such a beat.
    """
    xp, shown = records.xp, complexes.sign != 0

    def in_lead(x: Any, lead: Index) -> Any:
        return xp.take_along_axis(x, lead[None], axis=0)[0]

    cell = records.cells(np.int8(2) * (complexes.sign > 0) + (complexes.like_most > 0.5), 4)
    merit = shown * (1 + complexes.like_most - xp.abs(shift / per_second - _BEST_TIME_S))
    leading = records.sums(cell, 4, records.stored(merit)).sum(axis=2).argmax(axis=0)[records.owner]
    is_led, delay = in_lead(shown, leading), shift - in_lead(shift, leading)

    def mean_delay(counted: Any) -> tuple[Any, Any]:
        """The mean delay for each cell, and how many beats it rests on."""
        count, total = (
            records.sums(cell, 4, records.stored(x)).ravel() for x in (counted, delay * counted)
        )
        return records.stored(total / xp.maximum(count, 1)), count

    rough, _ = mean_delay(shown & is_led)
    is_near = abs(delay - rough[cell]) < _DELAY_SPREAD_S * per_second
    fine, count = mean_delay(shown & is_led & is_near)
    corrected = xp.where(shown, shift - records.stored(xp.where(count > 0, fine, rough))[cell], 0)
    of_others = corrected.sum(axis=0) / shown.sum(axis=0, dtype=np.float32).clip(1)
    return xp.where(is_led, in_lead(shift, leading), of_others).astype(np.float32)
