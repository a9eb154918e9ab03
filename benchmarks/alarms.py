"""Whether the tables show what an intensive-care monitor alarmed for, in cinc2015."""

from collections.abc import Iterable, Mapping

import numpy as np
from jaxtyping import Float

Table = Mapping[str, np.ndarray]

#: An alarm comes at its record's end, for something within so many seconds of it.
_LAST_S = 16
_ASYSTOLE_S = 3.5
#: So many beats in a row, and their rate a minute.
_SLOW, _FAST, _VENTRICULAR = (4, 46), (13, 130), (4, 95)
#: A true alarm that is missed counts as so many errors.
_MISS_WEIGHT = 5


def _rates_bpm(
    beats: Table, unusable: Table, since_s: float, count: int
) -> Float[np.ndarray, " _"]:
    """The heart rate of every `count` beats in a row that have no unusable signal among them."""
    times_s = beats["precise_s"][beats["precise_s"] >= since_s]
    first, last = times_s[: 1 - count], times_s[count - 1 :]
    is_cut = (unusable["start_s"] <= last[:, None]) & (unusable["stop_s"] > first[:, None])
    return (60 * (count - 1) / (last - first))[~is_cut.any(axis=1)]


def shows(alarm: str, beats: Table, episodes: Table, unusable: Table, duration_s: float) -> bool:
    since_s = duration_s - _LAST_S

    def recent(kind: str) -> np.ndarray:
        return (episodes["kind"] == kind) & (episodes["stop_s"] > since_s)

    asystole = (recent("pause") & (episodes["stop_s"] - episodes["start_s"] >= _ASYSTOLE_S)).any()
    slow, fast = (_rates_bpm(beats, unusable, since_s, count) for count, _ in (_SLOW, _FAST))
    run = (episodes["beats"] >= _VENTRICULAR[0]) & (episodes["heart_rate_bpm"] >= _VENTRICULAR[1])
    fibrillation = recent("vf").any()
    return {
        "Asystole": asystole,
        "Bradycardia": asystole or (slow < _SLOW[1]).any(),
        "Tachycardia": fibrillation or (fast > _FAST[1]).any(),
        "Ventricular_Tachycardia": fibrillation or (recent("v_run") & run).any(),
        "Ventricular_Flutter_Fib": fibrillation,
    }[alarm]


def score(verdicts: Iterable[tuple[bool, bool]]) -> float:
    """The challenge's score in percent, from whether each alarm was true and is shown."""
    true, shown = np.array(list(verdicts)).T
    right = np.sum(true == shown)
    return 100 * right / (right + np.sum(shown & ~true) + _MISS_WEIGHT * np.sum(true & ~shown))
