"""The stages, each in a folder of its own. Reading their list imports neither JAX nor NumPy."""

import importlib
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

from jaxecg.engine.stage import Stage
from jaxecg.errors import JaxEcgError, positive
from jaxecg.tables import ResultTable, whole_tables

#: In the order in which they run. Each module names its class `STAGE`.
_MODULES = ("detect", "arrests", "delineate", "rhythm", "hrv", "measure", "denoise")
STAGES: list[Any] = [importlib.import_module(f"{__name__}.{name}").STAGE for name in _MODULES]
OPTIONS = {option.name: option for kind in STAGES for option in kind.options}
DEFAULTS = {name: option.default for name, option in OPTIONS.items()}


def kinds_for(settings: Mapping[str, Any]) -> list[Any]:
    """The classes of the stages that are asked for and of those that they need, in order."""
    wanted = {"detect"}
    for kind in reversed(STAGES):
        if kind.name in wanted or (kind.options and settings.get(kind.options[0].name)):
            wanted |= {kind.name, *kind.needs}
    return [kind for kind in STAGES if kind.name in wanted]


def stages_for(settings: Mapping[str, Any]) -> list[Stage]:
    """`settings` has `method`, `time_scale` and any of the options."""
    positive("time_scale", settings["time_scale"])
    values, kinds = DEFAULTS | dict(settings), kinds_for(settings)
    for switch, *others in (kind.options for kind in STAGES if kind.options and kind not in kinds):
        for option in (own for own in others if values[own.name] != own.default):
            raise JaxEcgError(
                f"{option.flag} ({option.name}) is given, but its stage is not asked for; "
                f"add {switch.flag} ({switch.name}=True)"
            )
    return [kind(*(values[field.name] for field in fields(kind))) for kind in kinds]


def tables_of(
    stages: Iterable[Any], several_leads: bool = True, more: Iterable[ResultTable] = ()
) -> list[ResultTable]:
    """With one lead, a table by lead would only repeat the global one."""
    shares = [table for stage in stages for table in stage.tables] + list(more)
    return whole_tables([table for table in shares if several_leads or not table.by_lead])
