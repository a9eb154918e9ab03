"""Where the time of a pipeline went, in figures that add up over units and workers."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from jaxecg.slots import SLOT_S

#: Devices that compute for this share of their time are the limit, whatever the host does.
_BUSY = 0.8


def _sums() -> dict[str, float]:
    return defaultdict(int)


def _add(total: dict[str, float], more: dict[str, float]) -> None:
    for name, value in more.items():
        total[name] += value


@dataclass
class Timings:
    #: Seconds of "reading", "writing" and "compiling", summed over the threads.
    host: dict[str, float] = field(default_factory=_sums)
    #: By device: "busy_s" out of "open_s"; its "batches"; and their "slots" out of their "room".
    devices: dict[str, dict[str, float]] = field(default_factory=lambda: defaultdict(_sums))

    def add(self, other: "Timings") -> None:
        _add(self.host, other.host)
        for name, use in other.devices.items():
            _add(self.devices[name], use)

    def on_worker(self, worker: str) -> "Timings":
        """These timings as a cluster worker's.

        A cluster's accelerators are told apart. Its CPUs are many, and count as one.
        """
        named = {
            name if name.startswith("cpu") else f"{name} of {worker}": use
            for name, use in self.devices.items()
        }
        return Timings(self.host, named)

    def described(self) -> dict[str, Any]:
        """The timings as `Summary.timings` has them."""

        def total(name: str) -> float:
            return sum(use[name] for use in self.devices.values())

        if not total("slots"):
            return {}
        devices = {
            name: {
                "busy": min(use["busy_s"] / max(use["open_s"], 1e-9), 1),
                "busy_s": use["busy_s"],
                "share": use["slots"] / total("slots"),
                "batches": use["batches"],
                "full": use["slots"] / use["room"] if use["room"] else None,
            }
            for name, use in sorted(self.devices.items())
        }
        # The host's threads wait for one another, so their seconds only tell which is the slower.
        slower = max(("reading", "writing"), key=self.host.__getitem__)
        is_device = any(
            use["busy_s"] >= min(_BUSY * use["open_s"], self.host[slower])
            for use in self.devices.values()
        )
        return {
            "limit": "device" if is_device else slower,
            "reading_s": self.host["reading"],
            "writing_s": self.host["writing"],
            "compiling_s": self.host["compiling"],
            "batch_seconds": SLOT_S * total("room") / total("batches"),
            "devices": devices,
        }
