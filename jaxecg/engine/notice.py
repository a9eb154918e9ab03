"""Telling the user why things take longer than they should. This does not import JAX."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

COMPILING = "Compiling for this method and sampling rate. That takes some seconds, the first time."
#: Whether it is to be said; None leaves that to whether standard error is a terminal.
_wanted: bool | None = None


def say_compiling() -> None:
    """Tells the user, at most once, that jaxecg is compiling."""
    global _wanted
    if sys.stderr and (sys.stderr.isatty() if _wanted is None else _wanted):
        print(COMPILING, file=sys.stderr, flush=True)
        _wanted = False


@cache
def warn_once(text: str) -> None:
    """Gives each warning once in a process.

    Python's own memory of warnings is lost whenever a library changes the filters.
    """
    warnings.warn(text, stacklevel=2)


def want_notice(wanted: bool | None) -> None:
    global _wanted
    _wanted = wanted


def is_notice_wanted() -> bool | None:
    return _wanted


@contextmanager
def noticing(wanted: bool) -> Iterator[None]:
    before = _wanted
    want_notice(wanted)
    try:
        yield
    finally:
        want_notice(before)
