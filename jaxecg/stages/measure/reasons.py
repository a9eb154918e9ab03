"""In words: why an ECG is not acceptable, and why a measurement is null."""

from collections.abc import Callable, Sequence
from itertools import compress

import numpy as np
from jaxtyping import Bool, Shaped

from jaxecg.io.results.coded import Coded
from jaxecg.methods.measuring.einthoven import LIMBS
from jaxecg.methods.measuring.heights import WaveBounds
from jaxecg.methods.measuring.parameters import (
    DERIVED,
    EXCHANGES,
    INCONSISTENT,
    OK,
)
from jaxecg.methods.registry import MEASURER
from jaxecg.stages.measure import causes
from jaxecg.stages.measure.groups import MeasuredGroup


def in_words(rows: Shaped[np.ndarray, "rows facts"], words: Callable[[list[int]], str]) -> Coded:
    """A text for each row. `words` is called once for each distinct one."""
    keys = np.ascontiguousarray(rows, np.int8)
    _, first, codes = np.unique(keys.view(f"V{keys.shape[1]}").ravel(), True, True)
    return Coded.of(list(map(words, keys[first].tolist()))).take(codes)


def listed(chosen: Bool[np.ndarray, "rows words"], words: Sequence[str], between: str) -> Coded:
    """For each row, the words of its true columns."""
    return in_words(chosen, lambda row: between.join(compress(words, row)))


def reasons_and_messages(
    group: MeasuredGroup, at: WaveBounds, lacks_unit: Bool[np.ndarray, "records leads"]
) -> tuple[Coded, Coded]:
    """The columns `reason` and `message`.

    A message begins with the reason, since that explains nulls too.
    """
    measurement, names, least = (
        group.measurement,
        group.leads.names,
        MEASURER.parameters.least_beats,
    )
    is_measured, has_enough = ~np.isnan(at.qrs_on), group.beats >= least
    is_limb = group.leads.montage.place < LIMBS
    # Where no lead can be singled out, all that were compared are named.
    is_suspect = ~measurement.limbs_agree[:, None] & is_limb & (measurement.status == OK)
    faults = np.where(
        is_suspect, INCONSISTENT, measurement.status * ~measurement.leads_are_fit[:, None]
    )
    of_record = {
        causes.TOO_FEW.format(least): ~has_enough,
        causes.NO_LEAD: has_enough & ~is_measured,
        **{
            causes.SWAPPED.format(x): measurement.swapped == k for k, x in enumerate(EXCHANGES) if x
        },
        causes.CHEST_SWAPPED: measurement.chest_swapped,
    }
    has_axes = measurement.is_spanned & measurement.limbs_agree & (measurement.swapped == 0)
    lacks_axis = np.isnan(measurement.axes_deg) & ~np.isnan([at.p_on, at.qrs_on, at.t_off]).T
    lacks = {
        causes.NO_P: np.isnan(at.p_on),
        causes.NO_T: np.isnan(at.t_off),
        causes.NO_RR: np.isnan(group.rr_ms),
        causes.NO_LIMBS: ~measurement.is_spanned,
        causes.NO_DIRECTION: has_axes & lacks_axis.any(axis=1),
        causes.NO_UNIT: (lacks_unit & (measurement.status <= DERIVED)).any(axis=1),
    }

    def words(row: list[int]) -> str:
        statuses, holds = row[: len(names)], row[len(names) :]
        of_leads = [
            cause
            + causes.BEFORE_LEADS
            + ",".join(compress(names, (status == fault for status in statuses)))
            for fault, cause in causes.LEAD_FAULTS.items()
            if fault in statuses
        ]
        return causes.BETWEEN_CAUSES.join([*of_leads, *compress([*of_record, *lacks], holds)])

    unfit = np.column_stack([faults * is_measured[:, None], *of_record.values()])
    nulls = np.column_stack(list(lacks.values())) & is_measured[:, None]
    return in_words(unfit, words), in_words(np.hstack([unfit, nulls]), words)
