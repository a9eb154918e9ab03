"""How work is laid on the hardware. Nothing here changes a result, except other weights."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from jaxecg.engine.tiling import STRIP_SLOTS, TILE_SLOTS, Waveform
from jaxecg.errors import positive
from jaxecg.slots import MARGIN, SLOT_S


@dataclass(frozen=True)
class Options:
    #: "cpu", "gpu" or "tpu"; None is JAX's default.
    device: str | None = None
    #: Slots in one call, over all tiles and leads; None follows the device.
    batch_slots: int | None = None
    tile_slots: tuple[int, ...] = TILE_SLOTS
    #: A folder with other weights than the shipped ones.
    weights: Path | None = None
    #: Records are cut as little as can be, and alike whatever the batch and the device.
    whole_records: bool = False
    #: A CPU's batch has half its usual size.
    bulky: bool = False
    #: Two kernels may become one program, which is faster but has to be compiled too.
    joins_kernels: bool = True
    #: A CPU computes on a second core, if there is one, while the first reads and stitches.
    overlaps: bool = True
    #: The work is one array, which fits the one size of tile.
    is_one_strip: bool = False

    def serving(self, algorithm: Any) -> "Options":
        """These options, with what an `Algorithm` needs."""
        if not (algorithm and (algorithm.whole_records or algorithm.bulky)):
            return self
        whole, bulky = algorithm.whole_records or self.whole_records, algorithm.bulky or self.bulky
        return replace(self, whole_records=whole, bulky=bulky)

    @staticmethod
    def for_batch(device: str | None, seconds: float | None) -> "Options":
        """The options for about `seconds` of one lead in each call."""
        if seconds is None:
            return Options(device)
        slots = round(positive("batch_seconds", seconds) / SLOT_S)
        return Options(device, max(slots, TILE_SLOTS[0]))


#: For single records: one small shape, so that no longer one compiles again.
ONE_SHAPE = Options(batch_slots=1280, tile_slots=(1280,), joins_kernels=False)
#: One that fits a tile of 10 s or 30 s gets that, or it would be mostly padding.
_STRIPS = {
    n: replace(ONE_SHAPE, batch_slots=n, tile_slots=(n,), is_one_strip=True) for n in STRIP_SLOTS
}


def for_one(waveform: Waveform) -> Options:
    for slots, options in _STRIPS.items():
        if 0 < waveform.length <= (slots - 2 * MARGIN) * waveform.per_slot:
            return options
    return ONE_SHAPE
