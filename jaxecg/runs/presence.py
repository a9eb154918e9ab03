"""Which runs are at work in an output folder, and whose turn it is to change it.

File locks cannot tell: on many clusters they are local to a node, or do not work. So a run shows
that it lives by touching a file in its staging folder, and takes its turn by renaming a folder,
which only one can do. Whatever a run publishes comes out of its staging folder, so one that was
wrongly taken for dead can add nothing more.
"""

import errno
import logging
import os
import shutil
import socket
import threading
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import xxhash

#: A run gives a sign of life this often. It counts as dead once it has been watched for the second
#: time without one, or if its last is older than the third, by the file system's own clock.
_PULSE_S, _SILENCE_S, _LONG_GONE_S = 0.5, 20.0, 600.0
_LOOK_EVERY_S = 0.02
_ALIVE, _TURN = "alive", "turn"


@cache
def _machine() -> str:
    """A name for this machine, which is the same for processes that can see one another's ids."""
    facts = [socket.gethostname()]
    with suppress(OSError):
        facts.append(Path("/proc/sys/kernel/random/boot_id").read_text())
        facts.append(str(Path("/proc/self/ns/pid").readlink()))
    return xxhash.xxh3_64_hexdigest(repr(facts).encode())


def has_ended_here(staging: Path) -> bool:
    """Whether the run's process was on this machine, and is no more."""
    *_, machine, process, _ = ["", "", *staging.name.split(".")]
    if machine == _machine() and os.name == "posix":
        try:
            os.kill(int(process), 0)
        except OSError as error:
            return isinstance(error, ProcessLookupError)
    return False


def _last_sign(staging: Path) -> float | None:
    """The time of a run's last sign of life; None if its folder is gone."""
    # Only opening a file makes NFS ask the server.
    with suppress(FileNotFoundError), (staging / _ALIVE).open("rb") as file:
        return os.fstat(file.fileno()).st_mtime
    with suppress(FileNotFoundError):
        return staging.stat().st_mtime
    return None


def remove(staging: Path) -> None:
    """Removes a staging folder. It loses its name first, so that nothing more is written there."""
    with suppress(FileNotFoundError):
        shutil.rmtree(staging.rename(staging.with_name(f"gone-{uuid.uuid4().hex}")), True)


class _Watch:
    """What has been seen of another run, over several looks."""

    def __init__(self, staging: Path, marker: Path) -> None:
        self.staging, self._own = staging, marker
        self._sign, self._looked = _last_sign(staging), time.monotonic()
        self.silent_s, self.has_stirred = 0.0, False

    def is_dead(self) -> bool:
        sign, now = _last_sign(self.staging), time.monotonic()
        if sign is None or has_ended_here(self.staging):
            return True
        # While this process was held up, the other may have been too.
        self.silent_s += min(now - self._looked, _PULSE_S)
        if sign != self._sign:
            self.silent_s, self.has_stirred = 0.0, True
        self._sign, self._looked = sign, now
        return self.silent_s > _SILENCE_S or (_last_sign(self._own) or sign) - sign > _LONG_GONE_S


class Presence:
    def __init__(self, work: Path, name: str) -> None:
        self._work = work
        #: A name of its own, so that the workers of a killed run cannot write into it.
        self.staging = work / f"{name}.{_machine()}.{os.getpid()}.{uuid.uuid4().hex[:16]}"

    @contextmanager
    def alive(self) -> Iterator[None]:
        def pulse() -> None:
            while not ended.wait(_PULSE_S):
                with suppress(OSError):
                    os.utime(self.staging / _ALIVE)

        ended = threading.Event()
        self.staging.mkdir(parents=True)
        try:
            (self.staging / _ALIVE).touch()
            threading.Thread(target=pulse, name="jaxecg-pulse", daemon=True).start()
            yield
        finally:
            ended.set()
            shutil.rmtree(self.staging, ignore_errors=True)

    def remove_the_dead(self, others: Iterable[Path]) -> None:
        """Watches these runs' folders until each is known to be alive or dead."""
        watches, is_told = [_Watch(staging, self.staging) for staging in others], False
        while watches:
            for watch in list(watches):
                if is_dead := watch.is_dead():
                    remove(watch.staging)
                if is_dead or watch.has_stirred:
                    watches.remove(watch)
                elif watch.silent_s > 6 * _PULSE_S and not is_told:
                    is_told = True
                    logging.getLogger("jaxecg").warning(
                        "Another run in this folder gives no sign of life. Waiting up to %.0f s "
                        "to take over from it.",
                        _SILENCE_S,
                    )
            time.sleep(_LOOK_EVERY_S if watches else 0)

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Waits for this run's turn to change the output.

        The folder `turn` holds one file, with the name of the run whose turn it is.
        """
        ticket, turn = self.staging / _TURN, self._work / _TURN
        ticket.mkdir(exist_ok=True)
        (ticket / self.staging.name).touch()
        watches: dict[str, _Watch] = {}
        while not self._take(ticket, turn):
            with suppress(FileNotFoundError):
                for name in [holder.name for holder in turn.iterdir()]:
                    watch = watches.setdefault(name, _Watch(self._work / name, self.staging))
                    if watch.is_dead():
                        remove(watch.staging)
                        _end_turn(turn / name)
            with suppress(OSError):
                turn.rmdir()
            time.sleep(_LOOK_EVERY_S)
        try:
            yield
        finally:
            # This is far faster than removing a folder. A run that was taken for dead cannot end
            # another's turn by it, since its staging folder is gone.
            try:
                turn.rename(ticket)
            except OSError:
                _end_turn(turn / self.staging.name)

    def _take(self, ticket: Path, turn: Path) -> bool:
        """Tries to take the turn. A folder cannot take the name of one that is not empty."""
        try:
            ticket.rename(turn)
        except OSError as error:
            # NFS may repeat a rename whose answer was lost, and report the second one's failure.
            if (turn / self.staging.name).exists():
                return True
            if error.errno in (errno.EEXIST, errno.ENOTEMPTY):
                return False
            raise
        return True


def _end_turn(holder: Path) -> None:
    """Ends a turn by its holder's name, so that it cannot end the turn of the next."""
    holder.unlink(missing_ok=True)
    with suppress(OSError):
        holder.parent.rmdir()
