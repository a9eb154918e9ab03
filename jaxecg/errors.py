"""The exceptions that jaxecg raises on purpose, and the checks that raise them."""

import importlib
import math
from types import ModuleType

from jaxecg.words import install_command


class JaxEcgError(ValueError):
    """Bad input or a bad setting: a ValueError whose message names the cause and the remedy.

    Examples
    --------
    >>> import jaxecg
    >>> try:
    ...     jaxecg.detect([0.0] * 100, fs=-1)
    ... except jaxecg.JaxEcgError as error:
    ...     print(error)
    the sampling rate must be a positive number, not -1
    """


class NoEcgChannelError(JaxEcgError):
    """The file is sound, but none of its channels is an ECG."""


class UnavailableError(JaxEcgError):
    """The input may be sound, but it cannot be read here and now."""


class DeviceError(JaxEcgError):
    """A device has failed. That stops a run, and is recorded against no record."""

    @staticmethod
    def of(device: object, cause: str) -> "DeviceError":
        return DeviceError(
            f"the device {device} failed ({cause}). No record is to blame, and finished work is "
            "kept; repeat the command when the device works, or use --device cpu"
        )


class MissingExtraError(UnavailableError):
    """An optional dependency is not installed."""


def first_line(error: Exception) -> str:
    """The first line of a library's error, to quote it in one of ours."""
    return str(error).partition("\n")[0][:200]


def positive(name: str, value: float) -> float:
    try:
        if 0 < value < math.inf:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise JaxEcgError(f"{name} must be a positive number, not {value!r}")


def not_negative(name: str, value: float) -> float:
    try:
        if 0 <= value < math.inf:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise JaxEcgError(f"{name} must be a number from 0 on, not {value!r}")


def share_of(part: tuple[int, int] | None) -> tuple[int, int]:
    """The checked `part` as (I, N), with I from 0."""
    index, count = part or (0, 1)
    if not 0 <= index <= count or count < 1:
        raise JaxEcgError(f"there is no part {index} of {count}; count from 1 to N, or 0 to N - 1")
    return index % count, count


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"this needs {module.partition('.')[0]}, which is not installed: "
            f"run {install_command(extra)}"
        ) from error
