"""Waveforms on their way through a pipeline, to which one kernel after another is applied."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from queue import SimpleQueue
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from jaxtyping import Bool, Int

from jaxecg.engine.anchors import Anchors, ranges
from jaxecg.engine.batch import Request, Share
from jaxecg.engine.cores import usable_cores
from jaxecg.engine.cutting import plan_tiles
from jaxecg.engine.devices import Demand
from jaxecg.engine.kernel import Kernel, Step, both
from jaxecg.engine.options import Options
from jaxecg.engine.pipeline import BatchTooLargeError, Pipeline, current_pipeline
from jaxecg.engine.producer import Producer, current_producer
from jaxecg.engine.tiling import Pieces, Shape, Waveform
from jaxecg.engine.waveforms import Waveforms

Stitched = TypeVar("Stitched")
#: Gives the steps that are to follow a kernel on these tiles, each with its inputs.
Sequel = Callable[[Shape, Pieces], dict[Step, Any]]

#: The most that is held of a kernel's results for later.
_HELD_BYTES = 64 << 20


class Computed(NamedTuple):
    """A kernel's results for some tiles.

    If it takes each lead alone, `pieces` has a row for each lead, and numbers the leads of all
    waveforms in turn.
    """

    pieces: Pieces
    shape: Shape
    #: The kernel's arrays, each (tiles, ...); or if steps have followed it, `AfterSteps`.
    output: Any
    missing: Bool[np.ndarray, "tiles leads n"] | None


class _Part(NamedTuple):
    shape: Shape
    pieces: Pieces
    #: Where these tiles are on a device; None if they have to be read.
    share: Share | None = None


class Stream:
    def __init__(
        self, waveforms: Waveforms | Sequence[Waveform], options: Options, keep: bool = False
    ) -> None:
        """With `keep`, what was sent for one kernel stays on the device for the next.

        In a unit of a run it joins the run's pipeline, and elsewhere it has one of its own.
        """
        self.waveforms = waveforms if isinstance(waveforms, Waveforms) else Waveforms(waveforms)
        self.options, self._keep = options, keep
        self._shared = current_pipeline.get()
        self._is_alone = self._shared is None or self._shared.options != options
        self._shares: list[Share] = []
        self._extra: Kernel | None = None
        self._ready: dict[Kernel, list[Computed]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if not self._is_alone:
            self._pipeline.give_up(self._shares)
        elif "_pipeline" in vars(self):
            self._pipeline.close()

    @property
    def lengths(self) -> Int[np.ndarray, " waveforms"]:
        return self.waveforms.places.length

    @property
    def leads(self) -> Int[np.ndarray, " waveforms"]:
        return self.waveforms.leads

    @property
    def per_slot(self) -> Int[np.ndarray, " waveforms"]:
        return self.waveforms.per_slot

    # These are made only when they are needed, since a single strip needs none.

    @cached_property
    def _pipeline(self) -> Pipeline:
        return (not self._is_alone and self._shared) or Pipeline(self.options, overlap=False)

    @cached_property
    def _producer(self) -> Producer:
        return (not self._is_alone and current_producer.get()) or self._pipeline.join(Demand())

    @cached_property
    def _parts(self) -> list[_Part]:
        return self._plan()

    def _plan(self) -> list[_Part]:
        plan = plan_tiles(
            self.waveforms, self._pipeline.sizes.tile_slots, self.options.whole_records
        )
        # Handing a batch to another thread would only cost time on one core, or if it is the only.
        has_helpers = self.memory or len(self._pipeline.feeders) > 1
        has_helpers = has_helpers or (self.options.overlaps and usable_cores() > 1)
        if self._is_alone and has_helpers:
            self._pipeline.overlap |= any(
                pieces.tiles > max(self._batch_slots(shape, pieces) // shape.lead_slots, 1)
                for shape, pieces in plan.items()
            )
        return [_Part(*shape_and_pieces) for shape_and_pieces in plan.items()]

    def _batch_slots(self, shape: Shape, pieces: Pieces) -> int:
        return self._pipeline.sizes.batch_slots(shape, pieces.tiles, self._producer.demand)

    @property
    def shapes(self) -> set[Shape]:
        return {part.shape for part in self._parts}

    def bring_along(self, kernel: Kernel, bytes_a_slot: int) -> None:
        """Computes this kernel with the next one, and holds its results until it is applied.

        Both take all tiles with all their leads. Results that are too large are not held.
        """
        slots = sum(part.pieces.tiles * part.shape.lead_slots for part in self._parts)
        if self.options.joins_kernels and slots * bytes_a_slot <= _HELD_BYTES:
            self._extra = kernel

    def apply(
        self,
        kernel: Kernel,
        stitch: Callable[[Iterator[Computed]], Stitched],
        anchors: Anchors | None = None,
        wanted: Callable[[Shape, Pieces], bool] = lambda *_: True,
        sequel: Sequel = lambda *_: {},
    ) -> Stitched:
        """Applies a kernel to all tiles, and returns what `stitch` makes of them.

        `stitch` gets the results in any order, and all again if a device ran out of memory.
        """
        if kernel in self._ready:
            return stitch(part for part in self._ready[kernel] if wanted(part.shape, part.pieces))
        extra, self._extra = self._extra, None
        while True:
            try:
                if extra:
                    return stitch(self._with_extra(kernel, extra, sequel))
                return stitch(self._results(kernel, anchors, wanted, sequel))
            except BatchTooLargeError:
                self._pipeline.give_up(self._shares)
                self._shares, self._parts = [], self._plan()

    @property
    def memory(self) -> int | None:
        """The memory of each device, in bytes; None for a CPU."""
        return self._pipeline.feeders[0].memory

    def call(self, name: str, function: Callable[..., Any], *arguments: Any, **more: Any) -> Any:
        """Calls a function of what was stitched, on the device that has had the least to do."""
        feeder = min(self._pipeline.feeders, key=lambda feeder: feeder.busy_s)
        with self._producer.doing("waiting"):
            return feeder.call(name, function, *arguments, **more)

    def _with_extra(self, kernel: Kernel, extra: Kernel, sequel: Sequel) -> Iterator[Computed]:
        held = []
        for result in self._results(both(kernel, extra), None, lambda *_: True, sequel):
            held.append(result._replace(output=result.output.extra))
            yield result._replace(output=result.output.main)
        self._ready[extra] = held

    def _results(
        self,
        kernel: Kernel,
        anchors: Anchors | None,
        wanted: Callable[[Shape, Pieces], bool],
        sequel: Sequel,
    ) -> Iterator[Computed]:
        replies: SimpleQueue[tuple[Share, Any]] = SimpleQueue()
        awaited: dict[Share, _Part] = {}

        def take() -> Computed:
            share, result = self._pipeline.next_reply(self._producer, replies)
            if isinstance(result, BaseException):
                raise result
            shape, pieces, _ = awaited.pop(share)
            if not share.batch.kept:
                self._shares.remove(share)
            if kernel.each_lead:
                shape, pieces = shape._replace(leads=1), self._by_lead(pieces)
            return Computed(pieces, shape, result.output, result.missing)

        parts, self._parts = self._parts, []
        for whole in parts:
            if not wanted(whole.shape, whole.pieces):
                self._parts.append(whole)
                continue
            for shape, pieces, share in self._on_their_way(whole):
                table = anchors.table(pieces, shape) if anchors else None
                steps = sequel(shape, pieces)
                request = Request(
                    kernel._replace(steps=tuple(steps)), table, [*steps.values()], replies
                )
                awaited[share] = _Part(shape, pieces, share if share.batch.kept else None)
                self._parts.append(awaited[share])
                self._pipeline.ask(self._producer, share, request)
                while not replies.empty():
                    yield take()
        while awaited:
            yield take()

    def _on_their_way(self, part: _Part) -> Iterator[tuple[Shape, Pieces, Share]]:
        """Reads the part into as many batches as it takes, unless it is on a device already."""
        shape, left, share = part
        if share:
            self._pipeline.wait_for_room(self._producer)
            yield shape, left, share
            return
        while left.tiles:
            share = self._pipeline.reserve(
                self._producer, shape, left.tiles, part.pieces.tiles, self._keep
            )
            self._shares.append(share)
            count = share.rows.stop - share.rows.start
            pieces, left = left.only(slice(count)), left.only(slice(count, None))
            assert share.batch.buffer
            with self._producer.doing("reading"):
                share.batch.buffer.fill(share.rows, self.waveforms, pieces)
            yield shape, pieces, share

    def _by_lead(self, pieces: Pieces) -> Pieces:
        first = np.cumsum(self.leads) - self.leads
        lead, tile = ranges(first[pieces.waveform], self.leads[pieces.waveform])
        return pieces.only(tile)._replace(waveform=lead)
