"""Which channel is the ECG, where the names do not say: the one in which the detector finds it.

`fusion` tries up to eight strips of ten seconds in each channel. The first channel that looks as
much like an ECG as the best one is taken. WFDB, arrays and the hospital formats keep their first
channel as long as it is a fair ECG.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxecg.arithmetic import ceil_div
from jaxecg.engine.execution import execute
from jaxecg.engine.options import ONE_SHAPE, Options
from jaxecg.engine.signals import Choice, Signal, StoredLeads, Undecided, chosen_leads, open_leads
from jaxecg.errors import JaxEcgError, NoEcgChannelError
from jaxecg.io.leads import Lead, choose_leads, ecg_channels, is_ecg, listing, means_all
from jaxecg.io.readers.joining import stretch
from jaxecg.io.record import Channel, Recording
from jaxecg.io.source import Hints, OpenFiles, Source, errors_naming, explain
from jaxecg.slots import samples_per_slot
from jaxecg.stages.detect import Detect
from jaxecg.stages.detect.non_ecg import is_digital, lacks_a_flank

#: So many strips are looked at, spread over the record.
_STRIPS, _STRIP_S = 8, 10.0
#: As shares of the best channel's score: what counts as an ECG, and what is as good as the best.
#: Pressure and pulse score below 0.1.
_AN_ECG, _AS_GOOD = 0.4, 0.98
#: A format that presumes an ECG keeps its first channel with this share.
_GOOD_ENOUGH = 0.6
#: With less than this score a channel shows hardly any heart.
DOUBTFUL = 0.2
ONLY_IN_PLACES = "no channel is named as the ECG, and the chosen one looks like it only in places"
#: Two channels show one heart if this share of their beats lie so near one another.
_SAME_SHARE, _SAME_S = 0.6, 0.1


class _Trial(NamedTuple):
    channel: Channel
    #: For each strip: its usable share times its beats' confidence, and the times of those.
    scores: Float[np.ndarray, " strips"]
    beats_s: list[Float[np.ndarray, " beats"]]
    too_fast: bool
    error: JaxEcgError | None

    @property
    def score(self) -> float:
        return float(self.scores.mean())


def open_chosen(
    source: Source,
    hints: Hints,
    lead: Lead,
    time_scale: float,
    files: OpenFiles,
    inspect: Callable[[Recording], None] | None = None,
) -> Signal:
    """One record's leads, chosen by name or else by the signal."""
    signal = open_leads(source, hints, lead, time_scale, files, inspect)
    if not isinstance(signal, Undecided):
        return signal
    return opened(signal, choose_by_signal([signal], lead, time_scale, ONE_SHAPE)[0], time_scale)


def opened(record: Undecided, choice: Choice | JaxEcgError, time_scale: float) -> Signal:
    if isinstance(choice, JaxEcgError):
        raise choice
    recording = choice.noted_in(record.recording)
    with errors_naming(record.path):
        return chosen_leads(recording, choice.channels, record.path, "signal").signal(time_scale)


def choose_by_signal(
    records: Sequence[Undecided], lead: Lead, time_scale: float, options: Options
) -> list[Choice | JaxEcgError]:
    """The ECG channels of each record, chosen by the detector.

    All records' channels are tried together.
    """
    candidates = [
        [
            x
            for x in ecg_channels(record.recording)
            if x.length and _has_a_rate_for_ecg(x, time_scale)
        ]
        for record in records
    ]
    # Mostly the first channel will do, and then the others need no trial.
    is_quick = [record.recording.presumed_ecg and not means_all(lead) for record in records]
    first = [
        candidate[:1] if quick else candidate
        for candidate, quick in zip(candidates, is_quick, strict=True)
    ]
    trials = _tried(records, first, time_scale, options)
    others = [
        candidate[len(tried) :] if tried and tried[0].score < _GOOD_ENOUGH else []
        for candidate, tried in zip(candidates, trials, strict=True)
    ]
    choices: list[Choice | JaxEcgError] = []
    for record, tried, more in zip(
        records, trials, _tried(records, others, time_scale, options), strict=True
    ):
        try:
            choices.append(_choice(record.recording, tried + more, means_all(lead)))
        except JaxEcgError as error:
            choices.append(explain(record.path, error))
    return choices


def clear_ecg_among(
    records: Sequence[Undecided], time_scale: float, options: Options
) -> list[Channel | None]:
    """For each record, a channel that is clearly an ECG, whatever its name says."""
    channels = []
    for record in records:
        candidates = [
            x for x in record.recording.channels if x.length and _has_a_rate_for_ecg(x, time_scale)
        ]
        leads = [x for x in candidates if is_ecg(x.name, x.unit)]
        # Of eleven more leads, a limb lead and a chest lead tell enough.
        channels.append(
            leads[:: len(leads) // 2 + 1 if len(leads) > 2 else 1]
            + [x for x in candidates if not is_ecg(x.name, x.unit)]
        )
    return [
        next((x.channel for x in trials if x.score >= _GOOD_ENOUGH and not x.error), None)
        for trials in _tried(records, channels, time_scale, options)
    ]


def _has_a_rate_for_ecg(channel: Channel, time_scale: float) -> bool:
    try:
        return samples_per_slot(channel.fs, time_scale) > 0
    except JaxEcgError:
        return False


def _strips(channel: Channel, time_scale: float) -> list[Channel]:
    width = round(_STRIP_S * channel.fs / time_scale)
    count = min(ceil_div(channel.length, width), _STRIPS)
    starts = np.linspace(0, max(channel.length - width, 0), count).round().astype(int).tolist()
    return [stretch(channel, start, min(start + width, channel.length)) for start in starts]


def _tried(
    records: Sequence[Undecided],
    channels: Sequence[list[Channel]],
    time_scale: float,
    options: Options,
) -> list[list[_Trial]]:
    strips = [
        [[StoredLeads([strip], record.path) for strip in _strips(x, time_scale)] for x in channel]
        for record, channel in zip(records, channels, strict=True)
    ]
    signals = [
        strip.signal(time_scale) for channel_strips in strips for x in channel_strips for strip in x
    ]
    work = execute([Detect()], signals, options) if signals else None
    strip_beats = iter(work.findings["detect"].records() if work else ())

    def trial(channel: Channel, channel_strips: list[StoredLeads]) -> _Trial:
        beats = [next(strip_beats) for _ in channel_strips]
        scores = [x.usable_share * x.confidence.mean() if len(x.r) else 0.0 for x in beats]
        scores = [
            0.0 if score and _is_not_ecg(strip, x.r, time_scale) else score
            for score, strip, x in zip(scores, channel_strips, beats, strict=True)
        ]
        error = next((strip.error for strip in channel_strips if strip.error), None)
        times = [x.r * time_scale / channel.fs for x in beats]
        return _Trial(channel, np.array(scores), times, any(x.too_fast for x in beats), error)

    return [
        list(map(trial, *channel_and_strips))
        for channel_and_strips in zip(channels, strips, strict=True)
    ]


def _is_not_ecg(strip: StoredLeads, r: Int[np.ndarray, " beats"], time_scale: float) -> bool:
    (channel,) = strip.channels
    samples = strip.read(channel, 0, channel.length).astype(float)
    return is_digital(samples, len(r)) or lacks_a_flank(samples, r, channel.fs / time_scale)


def _choice(recording: Recording, trials: list[_Trial], takes_all: bool) -> Choice:
    if error := next((trial.error for trial in trials if trial.error), None):
        raise error
    best = max((trial.score for trial in trials), default=0)
    if not best:
        # The analysis will say why it finds nothing.
        if too_fast := [trial.channel for trial in trials if trial.too_fast]:
            return Choice(too_fast[:1])
        if recording.presumed_ecg:
            return Choice(choose_leads(recording, "all" if takes_all else None))
        raise NoEcgChannelError(
            f"none of its channels looks like an ECG: {listing(recording.channels)}; check the "
            "sampling rate, and if one is, name it with --lead"
        )
    ecg = [trial for trial in trials if trial.score >= _AN_ECG * best]
    enough = (_GOOD_ENOUGH if recording.presumed_ecg else _AS_GOOD) * best
    winner = next(trial for trial in trials if trial.score >= enough)
    if not recording.presumed_ecg and not all(_show_one_heart(winner, other) for other in ecg):
        numbers = [
            k for k, x in enumerate(recording.channels) if any(x is tried.channel for tried in ecg)
        ]
        raise JaxEcgError(
            f"its channels {', '.join(map(str, numbers))} show different hearts, and nothing tells "
            f"which is the ECG: {listing(recording.channels)}; choose one with --lead"
        )
    form = winner.channel.fs, winner.channel.length
    alike = [tried.channel for tried in ecg if (tried.channel.fs, tried.channel.length) == form]
    doubt = (ONLY_IN_PLACES,) if best < DOUBTFUL else ()
    return Choice(alike if takes_all else [winner.channel], doubt)


def _show_one_heart(one: _Trial, other: _Trial) -> bool:
    near = total = 0
    strips = zip(one.beats_s, other.beats_s, one.scores, other.scores, strict=False)
    for first, second, *scores in strips:
        if min(scores) >= _GOOD_ENOUGH:
            near += int((abs(first[:, None] - second).min(axis=1) < _SAME_S).sum())
            total += max(len(first), len(second))
    return near >= _SAME_SHARE * total
