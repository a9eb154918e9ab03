"""Which axis of an array is time, which counts leads, and which records."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxecg.errors import JaxEcgError
from jaxecg.io.leads import is_ecg
from jaxecg.io.readers.arrays.facts import FEWEST_SAMPLES

_MOST_LEADS = 16
#: The first axis is time if neighbours along it differ so many times less than along the other.
_SMOOTHER = 2.5
_CORNER = 256


def axes_of(
    array: Any, is_matlab: bool, lists_of_names: Sequence[Sequence[str]], given_names: int
) -> tuple[str, ...]:
    shape = array.shape
    named = {len(names) for names in lists_of_names if _name_signals(names)} | {given_names}
    if len(shape) == 1:
        return ("samples",)
    if len(shape) == 2:
        rows, columns = shape
        if rows > columns and columns < FEWEST_SAMPLES:
            return ("samples", "leads")
        if rows > columns and _runs_along_first_axis(array, 1):
            return ("samples", "leads" if columns in named else "records")
        are_leads = rows == 1 or rows in named or (is_matlab and rows <= _MOST_LEADS)
        return ("leads" if are_leads else "records", "samples")
    if len(shape) != 3:
        raise JaxEcgError(
            f"its array has the shape {shape}; reshape it to records x samples x leads"
        )
    time = 1 if shape[1] > shape[2] else 2
    if shape[0] > shape[time] and (
        shape[time] < FEWEST_SAMPLES or _runs_along_first_axis(array, time)
    ):
        time = 0
    # MATLAB's custom is to count the records last.
    first, second = (axis for axis in range(3) if axis != time)
    leads_come_first = (
        (shape[first] in named and shape[second] not in named)
        or (shape[first] <= _MOST_LEADS < shape[second] and second == 2)
        or (time == 0 and shape[second] not in named and shape[first] <= _MOST_LEADS)
    )
    leads, records = (first, second) if leads_come_first else (second, first)
    return tuple({time: "samples", leads: "leads", records: "records"}[axis] for axis in range(3))


def _name_signals(names: Sequence[str]) -> bool:
    known = sum(is_ecg(name, "") is not None for name in names)
    return len(set(names)) == len(names) and 2 * known > len(names)


def _runs_along_first_axis(array: Any, other: int) -> bool:
    """Whether time runs along the first axis.

    Samples are like their neighbours in time, and unlike those of the next record.
    """
    key = tuple(
        slice(_CORNER) if axis in (0, other) else slice(1) for axis in range(len(array.shape))
    )
    corner = np.asarray(array[key], float)
    corner = np.where(np.isfinite(corner), corner, 0).clip(-1e30, 1e30)
    along, across = (abs(np.diff(corner, axis=axis)).mean() for axis in (0, other))
    return bool(_SMOOTHER * along < across)
