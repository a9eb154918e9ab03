"""Checking a channel that was chosen by its name against the beats that were found in it.

Only records whose beats are few, doubtful or as regular as a machine's are looked at, so a sound
one costs nothing.

A counter, a trigger, a square wave or a signal that overflows is no ECG. Nor is a channel that
neither its name nor its format calls one, if its waves rise or fall as slowly as a pulse. If the
channel shows hardly any heart, the others are tried, whatever their names; of many ECG leads, two
are.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxecg.engine.options import Options
from jaxecg.engine.ragged import Ragged
from jaxecg.engine.signal_columns import Signals
from jaxecg.engine.signals import StoredLeads, Undecided
from jaxecg.errors import JaxEcgError
from jaxecg.io.record import Channel, Recording
from jaxecg.stages.detect.beats import DetectedBeats
from jaxecg.stages.detect.lead_choice import DOUBTFUL, ONLY_IN_PLACES, clear_ecg_among
from jaxecg.stages.detect.non_ecg import is_digital, lacks_a_flank

#: Below this usable share times confidence, a lead is looked at: one that its name or its format
#: vouches for, and any other.
_VOUCHED_FOR, _UNKNOWN = 0.5, 0.98
#: Stands for the confidence of a method that gives none.
_NO_CONFIDENCE = 0.9
#: A machine's intervals differ from the one before by at most a sample, in this share.
_MACHINE_LIKE = 0.75
_STRIP_S = 10.0


class Verdict(NamedTuple):
    #: Why the record's beats are none.
    refusal: str = ""
    warning: str = ""


def second_look(
    signals: Signals,
    detected: DetectedBeats,
    reopen: Callable[[int], Undecided],
    time_scale: float,
    options: Options,
    given: Sequence[int] = (),
) -> dict[int, Verdict]:
    """The verdicts on channels chosen by name, by record, where there is something to say.

    `reopen` gives a record's whole recording. The records in `given` have the user's own beats.
    """
    rows = Ragged(detected.counts)
    confidence = np.nan_to_num(rows.means(detected.confidence), nan=_NO_CONFIDENCE)
    scores = detected.usable_shares * confidence * (detected.counts > 0)
    is_open = signals.waveforms.each([x.stored.ground != "asked" for x in signals.kinds], bool)
    is_open[list(given)] = False
    is_known = signals.waveforms.each([x.stored.is_vouched_for for x in signals.kinds], bool)
    is_suspect = scores < np.where(is_known, _VOUCHED_FOR, _UNKNOWN)
    # In a hospital's formats, such regular beats are a pacemaker's.
    is_presumed = signals.waveforms.each([x.stored.is_presumed for x in signals.kinds], bool)
    if not is_presumed.all():
        is_suspect |= _are_machine_like(detected) & ~is_presumed
    # Fibrillation has no beats, and a heart that is too fast has a message of its own.
    is_suspect &= is_open & ~detected.too_fast & ((detected.counts > 0) | detected.lacks_ecg)

    verdicts, heartless, first = {}, {}, np.cumsum(detected.counts) - detected.counts
    for number in np.flatnonzero(is_suspect).tolist():
        stored, r = (
            signals.kind_of(number).stored,
            detected.r[first[number] :][: detected.counts[number]],
        )
        # Damage is for the analysis to report.
        with suppress(JaxEcgError):
            refusal, record = "", None
            if len(r) and len(stored.channels) == 1:
                lead = stored.channels[0]
                # A slab has only the channels of its first record.
                if signals.waveforms.places.slab_row[number]:
                    record = reopen(number)
                    lead = record.recording.channels[stored.numbers[0]]
                refusal = _refusal(lead, stored.names[0], r, stored.is_vouched_for, time_scale)
            is_weak = len(r) and scores[number] < _VOUCHED_FOR and not stored.is_vouched_for
            if refusal or is_weak:
                verdicts[number] = Verdict(refusal, "" if refusal else ONLY_IN_PLACES)
            if (refusal or scores[number] < DOUBTFUL) and stored.has_others:
                heartless[number] = record or reopen(number)

    others = [_without(reason, signals.kind_of(k).stored) for k, reason in heartless.items()]
    clear = clear_ecg_among(others, time_scale, options)
    for (number, record), channel in zip(heartless.items(), clear, strict=True):
        if channel:
            warning = _advice(record.recording, channel, signals.kind_of(number).stored)
            verdicts[number] = verdicts.get(number, Verdict())._replace(warning=warning)
    return verdicts


def _are_machine_like(detected: DetectedBeats) -> Bool[np.ndarray, " records"]:
    is_steady = np.append([False, False], abs(np.diff(detected.r, 2)) <= 1)[: len(detected.r)]
    return Ragged(detected.counts).count(is_steady) > _MACHINE_LIKE * np.maximum(
        detected.counts - 2, 2
    )


def _refusal(
    lead: Channel, name: str, r: Int[np.ndarray, " beats"], is_vouched_for: bool, time_scale: float
) -> str:
    """Why a channel is no ECG; empty if it may be one.

    The strip around the middle beat decides, and for a refusal one of two others must agree.
    """
    fs = lead.fs / time_scale
    width, reader = round(_STRIP_S * fs), StoredLeads([lead], "")

    def strip(beat: int) -> tuple[Float[np.ndarray, " n"], Int[np.ndarray, " beats"]]:
        start = max(min(int(r[beat]) - width // 2, lead.length - width), 0)
        samples = reader.read(lead, start, min(start + width, lead.length)).astype(float)
        return samples, r[r.searchsorted(start) : r.searchsorted(start + width)] - start

    def likeness(beat: int) -> str:
        samples, strip_r = strip(beat)
        if is_digital(samples, len(strip_r)):
            return "it jumps between its extremes, as a counter, a trigger or an overflow does"
        # Ventricular rhythms come close to this, so a name outweighs it.
        if not is_vouched_for and lacks_a_flank(samples, strip_r, fs):
            return "its waves rise or fall slowly, as a pulse does"
        return ""

    like = likeness(len(r) // 2)
    if like and (likeness(len(r) // 6) or likeness(5 * len(r) // 6)):
        return f"channel {name} is no ECG: {like}; if it is one, name it with --lead"
    return ""


def _without(record: Undecided, stored: StoredLeads) -> Undecided:
    channels = [x for k, x in enumerate(record.recording.channels) if k not in stored.numbers]
    return record._replace(recording=record.recording._replace(channels=channels))


def _advice(recording: Recording, channel: Channel, stored: StoredLeads) -> str:
    number = next(k for k, candidate in enumerate(recording.channels) if candidate is channel)
    name = f"channel {number} ({channel.name})" if channel.name else f"channel {number}"
    analysed = f"lead {','.join(stored.names)} shows hardly any heart" if stored.names else ""
    cause = analysed or "its names lead to no heart"
    return f"{cause}, but {name} looks like an ECG, so try --lead {number}"
