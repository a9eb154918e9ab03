"""The time grid that the engine and all methods share.

A slot is an even number of samples, close to 178 ms: shorter than the refractory period, so it
holds at most one beat. Methods see only how many samples a slot has, so nearby sampling rates share
one compiled program.
"""

from functools import lru_cache

from jaxecg.errors import JaxEcgError, positive

SLOT_S = 64 / 360
#: Slots of held edge value before and after a record, where filters may ring.
MARGIN = 2
NO_BEAT = -1
#: A peak this near a record's end cannot be told from the cut, and is no beat.
EDGE_S = 0.025
#: A sample beyond this is a fill value or an overflow, and counts as missing.
LARGEST_SAMPLE = 1e15
MIN_RATE_HZ = 50.0
MAX_RATE_HZ = 32_000.0


def samples_per_slot(fs: float, time_scale: float = 1.0) -> int:
    """The slot's length at `fs` Hz, for a heart `time_scale` times as fast as a human's."""
    try:
        return _slot_length(fs, time_scale)
    except TypeError:  # An array cannot be looked up.
        return _slot_length(positive("the sampling rate", fs), positive("time_scale", time_scale))


@lru_cache(maxsize=64, typed=True)
def _slot_length(fs: float, time_scale: float) -> int:
    fs, time_scale = positive("the sampling rate", fs), positive("time_scale", time_scale)
    rate = fs / time_scale
    if not MIN_RATE_HZ - 0.5 <= rate <= MAX_RATE_HZ:
        scaled = "" if time_scale == 1 else f" ({rate:g} Hz at a time scale of {time_scale:g})"
        raise JaxEcgError(
            f"a sampling rate of {fs:g} Hz{scaled} is outside {MIN_RATE_HZ:g} to "
            f"{MAX_RATE_HZ:g} Hz; check that the rate is in hertz and the channel is an ECG"
        )
    return 2 * round(rate * SLOT_S / 2)


def to_samples(seconds: float, per_slot: int) -> int:
    """A duration as a count of samples, at least one."""
    return max(1, round(seconds * per_slot / SLOT_S))
