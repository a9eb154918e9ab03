"""One pipeline from records to devices and back, across units of work.

Each unit is a *producer* with a thread of its own, in which it reads, waits, stitches and writes.
Producers put their tiles into the same batches, so a batch is full however small a unit is. A batch
goes to a device when it is full and all who have rows in it wait for it. One that is not full goes
only when nobody is left who could fill it, or when it has waited too long.
"""

import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar

from jaxecg.engine import feeder
from jaxecg.engine.batch import Batch, Request, Share
from jaxecg.engine.buffers import Buffer
from jaxecg.engine.compiler import compile_times
from jaxecg.engine.devices import Demand, Sizes, is_out_of_memory
from jaxecg.engine.kernel import Kernel
from jaxecg.engine.options import Options
from jaxecg.engine.producer import Producer, current_producer
from jaxecg.engine.tiling import Shape
from jaxecg.engine.timings import Timings
from jaxecg.errors import JaxEcgError

#: Full batches for each device: one for each of its threads, and one that is being filled.
_QUEUED = feeder.THREADS + 1
#: A batch of a rare shape goes as it is, once the queues have been filled this many times over.
_PATIENCE = 4

Done = TypeVar("Done")
#: Whatever this thread gives to the engine goes through it.
current_pipeline: ContextVar["Pipeline | None"] = ContextVar("current_pipeline", default=None)


class Stopped(BaseException):
    """The pipeline was closed. It is no Exception, since no record is to blame."""


class BatchTooLargeError(Exception):
    """A device ran out of memory. The batches are smaller now, so the work can begin again."""


class Pipeline:
    def __init__(self, options: Options, overlap: bool) -> None:
        """Without `overlap` it has one producer, whose own thread calls the devices."""
        self.options, self.overlap = options, overlap
        self.feeders = feeder.feeders(options.device)
        self.sizes = Sizes(options, len(self.feeders), self.feeders[0].memory)
        self._depth = _QUEUED * len(self.feeders)
        self._lock = threading.Condition()
        self._producers: list[Producer] = []
        #: Every batch that somebody has rows in, oldest first.
        self._batches: list[Batch] = []
        self._open: dict[Shape, Batch] = {}
        self._computing: set[Batch] = set()
        self._spare: dict[tuple[Shape, int], list[Buffer]] = defaultdict(list)
        self._opened = 0
        self._given = dict.fromkeys(self.feeders, 0)
        #: Work that has not begun, and how much of it may read, and be under way, at once.
        self._ahead: deque[tuple[Callable[[Producer], None], Demand]] = deque()
        self._readers = 0
        self._threads: ThreadPoolExecutor | None = None
        self._stopped = False
        self._timings, self._timed_until, self._compiled = Timings(), 0.0, 0

    def close(self) -> None:
        with self._lock:
            self._stopped = True
            self._ahead.clear()
            for producer in self._producers:
                if producer.awaited:
                    producer.awaited.put((None, Stopped()))
            self._lock.notify_all()
        for threads in (self._threads, *(each.threads for each in self.feeders)):
            if threads:
                threads.shutdown()
        # Otherwise their memory would wait for the garbage collector.
        for batch in self._batches:
            batch.release()
        self._spare.clear()

    # Producers

    def join(self, demand: Demand) -> Producer:
        with self._lock:
            self._note_time()
            self._producers.append(producer := Producer(demand))
        return producer

    def leave(self, producer: Producer) -> None:
        producer.turn_to("nothing")
        with self._changing():
            self._note_time()
            self._producers.remove(producer)
            for activity in ("reading", "writing"):
                self._timings.host[activity] += producer.seconds[activity]

    @contextmanager
    def as_producer(self, producer: Producer) -> Iterator[None]:
        tokens: Any = current_pipeline.set(self), current_producer.set(producer)
        try:
            yield
        finally:
            for token in tokens:
                token.var.reset(token)
            self.leave(producer)

    def each(
        self, units: Sequence[tuple[Callable[[], Done], Demand]], readers: int
    ) -> Iterator[tuple[int, Done]]:
        """The number and the result of each unit, as they end.

        A unit begins when the devices can take more and fewer than `readers` are at work. After an
        error none begins, and it is raised when those under way have ended.
        """
        ended: SimpleQueue[tuple[int, Any, BaseException | None]] = SimpleQueue()

        def do(number: int, producer: Producer) -> None:
            try:
                with self.as_producer(producer):
                    result = units[number][0]()
                ended.put((number, result, None))
            except BaseException as error:
                ended.put((number, None, error))

        most = max(demand.at_once for _, demand in units)
        with self._changing():
            self._threads, self._readers = ThreadPoolExecutor(most, "jaxecg-unit"), readers
            self._ahead.extend((partial(do, k), demand) for k, (_, demand) in enumerate(units))
        left, errors = len(units), []
        while left:
            number, result, error = ended.get()
            left -= 1
            if error is None:
                yield number, result
                continue
            errors.append(error)
            with self._changing():
                left -= len(self._ahead)
                self._ahead.clear()
        if errors:
            raise errors[0]

    # What a producer asks for

    def reserve(self, producer: Producer, shape: Shape, tiles: int, of: int, keep: bool) -> Share:
        """Reserves rows for some of `tiles` tiles, which are left `of` so many.

        It waits for room.
        """
        with producer.doing("waiting"), self._lock:
            self._lock.wait_for(lambda: shape in self._open or self._has_room())
            self._check()
            if shape not in self._open:
                slots = self.sizes.batch_slots(shape, of, producer.demand)
                self._open[shape] = self._new_batch(shape, slots, keep)
            batch = self._open[shape]
            share = batch.add_share(tiles)
            if batch.used == batch.rows:
                del self._open[shape]
            return share

    def wait_for_room(self, producer: Producer) -> None:
        with producer.doing("waiting"), self._lock:
            self._lock.wait_for(self._has_room)

    def ask(self, producer: Producer, share: Share, request: Request) -> None:
        with producer.doing("waiting"), self._changing():
            self._check()
            share.request = request

    def next_reply(self, producer: Producer, replies: SimpleQueue) -> tuple[Share, Any]:
        with producer.doing("waiting"):
            with self._changing():
                self._check()
                producer.awaited = replies if replies.empty() else None
            return replies.get()

    def give_up(self, shares: Sequence[Share]) -> None:
        with self._changing():
            for share in shares:
                if share in share.batch.shares:
                    share.batch.shares.remove(share)

    # What happens next. All of this holds the lock.

    @contextmanager
    def _changing(self) -> Iterator[None]:
        """Guards a change of state, and then starts whatever the change has made possible."""
        with self._lock:
            yield
            launched = [] if self._stopped else self._advance()
            self._lock.notify_all()
        for work in launched:
            work()

    def _check(self) -> None:
        if self._stopped:
            raise Stopped

    def _has_room(self) -> bool:
        filling = [b for b in self._batches if not b.feeder and self._open.get(b.shape) is not b]
        return self._stopped or len(filling) + len(self._computing) < self._depth

    def _new_batch(self, shape: Shape, slots: int, keep: bool) -> Batch:
        rows, width = max(slots // shape.lead_slots, 1), shape.slots * shape.per_slot
        spare = self._spare[shape, rows]
        buffer = spare.pop() if spare else Buffer(rows, shape.leads, width, shape.dtype)
        buffer.clear()
        keep = keep and sum(b.bytes for b in self._batches if b.kept) < self.sizes.kept_bytes
        self._opened += 1
        self._batches.append(batch := Batch(shape, slots, buffer, keep, self._opened))
        return batch

    def _advance(self) -> list[Callable[[], None]]:
        """Starts all work that can start, and returns what the calling thread has to do itself."""
        for batch in [b for b in self._batches if not (b.shares or b in self._computing)]:
            self._retire(batch)
        for batch in list(self._open.values()):
            if self._opened - batch.number > _PATIENCE * self._depth:
                del self._open[batch.shape]
        asked = [
            batch
            for batch in self._batches
            if batch not in self._computing and any(share.request for share in batch.shares)
        ]
        unfilled = [batch for batch in asked if self._open.get(batch.shape) is batch]
        ready = [b for b in asked if b not in unfilled and all(s.request for s in b.shares)]
        work = [self._launch(batch) for batch in ready]
        self._admit()
        if all(producer.awaited for producer in self._producers):
            work += map(self._launch, unfilled[: max(len(self.feeders) - len(self._computing), 0)])
            if asked and not self._computing:
                # Its producers have come to different stages, and each waits for another.
                work.append(self._launch(asked[0]))
        return [task for task in work if task]

    def _admit(self) -> None:
        while self._ahead and self._threads and self._has_room():
            do, demand = self._ahead[0]
            at_work = sum(not producer.awaited for producer in self._producers)
            if at_work >= self._readers or len(self._producers) >= demand.at_once:
                return
            self._ahead.popleft()
            self._threads.submit(do, self.join(demand))

    def _retire(self, batch: Batch) -> None:
        self._batches.remove(batch)
        if self._open.get(batch.shape) is batch:
            del self._open[batch.shape]
        if buffer := batch.release():
            self._spare[batch.shape, batch.rows].append(buffer)
        if sum(map(len, self._spare.values())) > self._depth + 1:
            self._spare.clear()

    def _launch(self, batch: Batch) -> Callable[[], None] | None:
        if self._open.get(batch.shape) is batch:
            del self._open[batch.shape]
        if not batch.feeder:
            batch.feeder = min(self.feeders, key=self._given.__getitem__)
            self._given[batch.feeder] += batch.rows * batch.shape.lead_slots
            use = self._timings.devices[batch.feeder.name]
            use["batches"] += 1
            use["slots"] += batch.used * batch.shape.lead_slots
            use["room"] += batch.rows * batch.shape.lead_slots
        by_kernel: dict[Kernel, list[tuple[Share, Request]]] = defaultdict(list)
        for share in batch.shares:
            if share.request:
                by_kernel[share.request.kernel].append((share, share.request))
                share.request = None
        self._computing.add(batch)
        work = partial(self._compute, batch, by_kernel)
        if not self.overlap:
            return work
        batch.feeder.threads.submit(work)
        return None

    # On a feeder's thread

    def _compute(self, batch: Batch, by_kernel: dict[Kernel, list[tuple[Share, Request]]]) -> None:
        answers: list[tuple[tuple[Share, Request], Any]] = []
        for kernel, asked in by_kernel.items():
            answers += zip(asked, self._results(batch, kernel, asked), strict=True)
        with self._changing():
            self._computing.remove(batch)
            if not batch.kept:
                batch.shares.clear()
            for (share, request), result in answers:
                request.replies.put((share, result))
                for producer in self._producers:
                    if producer.awaited is request.replies:
                        producer.awaited = None

    def _results(
        self, batch: Batch, kernel: Kernel, asked: Sequence[tuple[Share, Request]]
    ) -> Sequence[Any]:
        rows = self.sizes.call_rows(kernel, batch.shape, batch.slots)
        try:
            if self._stopped:
                return [Stopped()] * len(asked)
            return batch.compute(kernel, [(share.rows, request) for share, request in asked], rows)
        except Exception as error:
            if not is_out_of_memory(error):
                return [error] * len(asked)
        with self._lock:
            if self.sizes.shrink(kernel, batch.shape, batch.slots, rows):
                return [BatchTooLargeError() for _ in asked]
        remedy = "stop other programs on it, or use --device cpu"
        return [JaxEcgError(f"the device has no memory left even for one tile; {remedy}")] * len(
            asked
        )

    # Timings

    def _note_time(self) -> None:
        """Adds up the time for which the devices were open.

        The devices count as open while there are producers, except while they wait for code.
        """
        now, programs = time.perf_counter(), len(compile_times)
        if self._producers:
            compiling = sum(compile_times[self._compiled : programs])
            self._timings.host["compiling"] += compiling
            for device_feeder in self.feeders:
                self._timings.devices[device_feeder.name]["open_s"] += (
                    now - self._timed_until - compiling
                )
        self._timed_until, self._compiled = now, programs

    def take_timings(self) -> Timings:
        """The timings since the last call."""
        with self._lock:
            self._note_time()
            for device_feeder in self.feeders:
                self._timings.devices[device_feeder.name]["busy_s"] += (
                    device_feeder.take_busy_seconds()
                )
            timings, self._timings = self._timings, Timings()
        return timings
