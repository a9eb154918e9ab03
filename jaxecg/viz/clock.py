"""Times in a record as a reader wants them: on the clock, where its start is known."""

import datetime as dt

import numpy as np
from jaxtyping import Float

Start = dt.datetime | dt.time | None

_STEPS_S = (1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, *(3600 * k for k in (1, 2, 3, 6, 12, 24)))
_MOST_TICKS = 12


def _on_some_day(start: dt.datetime | dt.time) -> dt.datetime:
    return start if isinstance(start, dt.datetime) else dt.datetime.combine(dt.date.min, start)


def time_in_words(start: Start, seconds: float) -> str:
    """A time such as `1994-08-15 17:27:45` or `day 2, 03:10:00`, or else the time elapsed."""
    if start is None:
        return "{}:{:02d}:{:02d}".format(int(seconds // 3600), *divmod(int(seconds % 3600), 60))
    time = _on_some_day(start) + dt.timedelta(seconds=max(seconds, 0))
    if isinstance(start, dt.datetime):
        return f"{time:%Y-%m-%d %H:%M:%S}"
    return f"day {time.toordinal()}, " * (time.toordinal() > 1) + f"{time:%H:%M:%S}"


def ticks(start: Start, first_s: float, last_s: float) -> tuple[Float[np.ndarray, " n"], list[str]]:
    """The seconds of some round times between those two, and their labels."""
    least_s = (last_s - first_s) / _MOST_TICKS
    step_s = next(
        (step_s for step_s in _STEPS_S if step_s >= least_s), 86_400 * np.ceil(least_s / 86_400)
    )
    zero = _on_some_day(start or dt.time())
    since_s = (zero - zero.replace(hour=0, minute=0, second=0, microsecond=0)).total_seconds()
    at_s = np.arange(np.ceil((first_s + since_s) / step_s), (last_s + since_s) / step_s) * step_s
    # Rounding must not leave a time just short of its round one.
    words = [time_in_words(start, time_s - since_s + 1e-3) for time_s in at_s.tolist()]
    # The day stands where it changes.
    labels = [word.rpartition(" ") for word in words]
    return at_s - since_s, [
        day.rstrip(",") if day and time == "00:00:00" else time[: -3 if step_s >= 60 else None]
        for day, _, time in labels
    ]
