"""The columns of any table as a recording."""

import re
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from jaxecg.errors import JaxEcgError
from jaxecg.io.leads import is_ecg
from jaxecg.io.metadata import Event
from jaxecg.io.readers.text.clock import clock_of
from jaxecg.io.readers.text.columns import Column
from jaxecg.io.readers.text.metadata import table_metadata
from jaxecg.io.record import Recording, check_lead_count, in_memory
from jaxecg.words import counted

_RATE_NAME = re.compile(r"fs|sampl(e|ing)[ _]?(rate|freq(uency)?)(_hz)?", re.IGNORECASE)
_LEAD_OFF_NAME = re.compile(r"(e[ck]g[ _-]?)?leads?[ _-]?off\W*|lo[ _]?([-+]|plus|minus)", re.I)


def recording_of(
    columns: Sequence[Column],
    line_numbers: Sequence[int],
    stated: float | None,
    given: float | None,
    pairs: Iterable[tuple[str, str]] = (),
    notes: Sequence[tuple[int, str]] = (),
) -> Recording:
    """The columns as a recording.

    `pairs` are the file's keys and values, and `notes` what was written beside some lines.
    """
    check_lead_count(len(columns))
    signals = [column for column in columns if column.role == "signal"]
    if not signals or not line_numbers:
        raise JaxEcgError("it has no column of samples beside its times; export the ECG itself")
    rates = [x.values for x in signals if _RATE_NAME.fullmatch(x.name) and np.ptp(x.values) == 0]
    stated = stated or (rates[0][0] if rates else None)
    clock = clock_of(columns, line_numbers, stated, given, lambda: [x.values for x in signals])
    shown, warnings = _without_leads_off([x for x in columns if x.role in ("signal", "counter")])
    clock.check_room(len(shown))
    channels = [in_memory(x.name, x.unit, clock.fs, clock.samples(x.values)) for x in shown]
    times = [column for column in columns if column.role in ("time", "clock")]
    metadata = partial(table_metadata, list(pairs), times, channels[0].length / clock.fs)
    noted_s = [clock.seconds_at(bisect_left(line_numbers, line)) for line, _ in notes]
    events = [Event(text, at, at) for (_, text), at in zip(notes, noted_s, strict=True)]
    warnings = clock.warnings + warnings
    return Recording(channels, warnings=warnings, metadata=metadata, events=events.copy)


def _without_leads_off(columns: list[Column]) -> tuple[list[Column], tuple[str, ...]]:
    """The columns with gaps where a flag says that the lead is off, and any warnings.

    A flag is heeded beside one lead. Beside several, nothing says which of them is off.
    """
    flags = [
        x
        for x in columns
        if _LEAD_OFF_NAME.fullmatch(x.name) and set(x.values[np.isfinite(x.values)]) == {0, 1}
    ]
    leads = [x for x in columns if flags and is_ecg(x.name, x.unit) is not False]
    leads = [x for x in leads if is_ecg(x.name, x.unit)] or leads
    if len(leads) != 1:
        return columns, ()
    is_off = np.any([flag.values == 1 for flag in flags], axis=0)
    lead = leads[0]._replace(values=np.where(is_off, np.nan, leads[0].values))
    warning = f"it flags a lead as off in {counted(int(is_off.sum()), 'row')}, left as a gap"
    return [lead if x is leads[0] else x for x in columns], (warning,)
