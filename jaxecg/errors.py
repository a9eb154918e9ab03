"""The exceptions that jaxecg raises on purpose."""

import importlib
from types import ModuleType


class JaxEcgError(ValueError):
    """Bad input or a bad setting. The message names the cause and the remedy."""


class NoEcgChannelError(JaxEcgError):
    """The file is sound, but none of its channels is an ECG."""


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise JaxEcgError(
            f"this needs {module.partition('.')[0]}, which is not installed: "
            f'run pip install ".[{extra}]" in the jaxecg checkout'
        ) from error
