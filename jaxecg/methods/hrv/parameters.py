"""The parameters of heart rate variability. Results record them by name."""

from dataclasses import dataclass

from jaxecg.errors import JaxEcgError, positive
from jaxecg.methods.common.schema import SHARE, Number, Several, parameter, whole

WINDOW_S = 300.0
#: For a human heart. The time of sample entropy grows with the square of the window.
LONGEST_WINDOW_S = 7200
_WINDOWS_S = (10, LONGEST_WINDOW_S)


def checked_window(window_s: float, time_scale: float) -> float:
    shortest, longest = (seconds / positive("time_scale", time_scale) for seconds in _WINDOWS_S)
    if not shortest <= positive("the HRV window", window_s) <= longest:
        raise JaxEcgError(
            f"an HRV window of {window_s:g} s is outside {shortest:g} to {longest:g} s; choose one "
            "inside. A whole record's HRV is in the records table"
        )
    return float(window_s)


@dataclass(frozen=True)
class HrvParameters:
    band_edges_hz: tuple[float, ...] = parameter(
        (0.0033, 0.04, 0.15, 0.4),
        Several(Number(0.001, 0.5), "ascending", most=4),
        "VLF, LF and HF lie between these.",
    )
    shortest_windows_s: tuple[float, ...] = parameter(
        (250.0, 100.0, 50.0),
        Several(Number(10, 3600), "descending", most=3),
        "VLF, LF and HF are null in a window that is shorter than this.",
    )
    shortest_s: float = parameter(
        8.0, Number(0, 300), "All measures are null in a shorter window, such as a record's last."
    )
    least_share: float = parameter(
        0.5, SHARE, "All measures are null if N-N intervals fill less of the window."
    )
    least_spectral_share: float = parameter(
        0.75, SHARE, "The powers, entropy and DFA are null if they fill less than this."
    )
    fewest_intervals: int = parameter(
        4, whole(3, 1000), "A measure is null with fewer intervals, or pairs of them, than this."
    )
    fewest_for_patterns: int = parameter(
        100, whole(20, 10_000), "The same for the triangular index, entropy, DFA and deceleration."
    )
    shortest_whole_s: float = parameter(
        600.0, Number(300, 86_400), "A shorter record has no measures but those of its windows."
    )
    shortest_ulf_s: float = parameter(
        3600.0, Number(600, 86_400), "ULF, which lies below VLF, is null in a shorter record."
    )
    entropy_tolerance: float = parameter(
        0.2, Number(0.05, 1), "Intervals match if they are within this many standard deviations."
    )
