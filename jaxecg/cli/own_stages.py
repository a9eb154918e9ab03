"""From `--stage FILE.py:NAME` or `--stage MODULE:NAME` to the user's stages."""

import importlib
import sys
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from jaxecg.errors import JaxEcgError, first_line
from jaxecg.stages.own import OwnStage


def load_stages(addresses: Sequence[str]) -> list[OwnStage]:
    """The stages that `--stage` names. A file runs once, however many of its stages are named."""
    load, stages = cache(_module), []
    for address in addresses:
        place, _, name = address.rpartition(":")
        if not (place and name.isidentifier()):
            raise JaxEcgError(
                f"--stage takes FILE.py:NAME or MODULE:NAME, as in mine.py:height, not {address!r}"
            )
        known: dict[str, Any] = vars(load(place))
        if not isinstance(known.get(name), OwnStage):
            others = ", ".join(key for key, stage in known.items() if isinstance(stage, OwnStage))
            remedy = (
                f"choose from {others}" if others else "make one with jaxecg.per_beat or per_window"
            )
            raise JaxEcgError(f"{place}: it has no stage named {name}; {remedy}")
        stages.append(known[name])
    return stages


def _module(place: str) -> ModuleType:
    """The module that a file's path or a dotted name stands for.

    As for Python itself, the modules beside a file, or in this folder, can be imported.
    """
    is_file = place.endswith(".py")
    if is_file and not Path(place).is_file():
        raise JaxEcgError(f"{place}: there is no such file; correct the path after --stage")
    sys.path.append(str(Path(place).resolve().parent if is_file else Path.cwd()))
    try:
        return _from_file(Path(place)) if is_file else importlib.import_module(place)
    except Exception as error:
        cause = (
            error
            if isinstance(error, JaxEcgError)
            else (f"it fails ({type(error).__name__}: {first_line(error)}); try it with python")
        )
        raise JaxEcgError(f"{place}: {cause}") from error


def _from_file(path: Path) -> ModuleType:
    """Runs a Python file as a module.

    Its code is sent to the workers, which need not have the file.
    """
    import cloudpickle

    module = ModuleType(f"jaxecg_stage_{len(sys.modules)}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    cloudpickle.register_pickle_by_value(module)
    # From its text, since cached bytecode misses a change within the same second.
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module
