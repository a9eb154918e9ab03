"""The stage that gives the heart rate as an evenly sampled series."""

from dataclasses import dataclass
from typing import Any

from jaxecg.engine.stage import Option, Stage, Work
from jaxecg.errors import JaxEcgError, positive
from jaxecg.tables import Column, ResultTable

SAMPLE = {
    "time_s": Column("float64", "s", "the middle of its step, at a multiple of the step's length"),
    "heart_rate_bpm": Column(
        "float32", "1/min", "the mean over the step; null unless RR intervals fill half of it"
    ),
    "nn_ms": Column("float32", "ms", "the mean N-N interval; null unless those fill half of it"),
}
#: For a human heart. More steps would only repeat one another, and fill the memory.
_HIGHEST_HZ = 10


@dataclass(frozen=True)
class HeartRate(Stage):
    heart_rate_hz: float
    time_scale: float = 1.0

    #: No user's stage can have this name.
    name = "rhythm.heart_rate"
    needs = ("rhythm",)
    options = (
        Option(
            "heart_rate_hz",
            "Also give the heart rate as a series of so many steps a second. It implies `rhythm`.",
            None,
            metavar="HZ",
        ),
    )
    tables = (ResultTable("heart_rate", SAMPLE, "a row for each step of a record", since=5),)

    def __post_init__(self) -> None:
        rate, highest = positive("heart_rate_hz", self.heart_rate_hz), _HIGHEST_HZ * self.time_scale
        if rate > highest:
            raise JaxEcgError(f"heart_rate_hz is {rate:g}; choose a rate of at most {highest:g}")
        object.__setattr__(self, "heart_rate_hz", rate)

    def compute(self, work: Work) -> Any:
        from jaxecg.stages.heart_rate.resampling import even_series

        return {"heart_rate": even_series(work.findings["rhythm"].intervals, self.heart_rate_hz)}


STAGE = HeartRate
