"""The stages, each in a folder of its own. Reading their list imports neither JAX nor NumPy.

Every function and command that analyses a record calls `execute(stages, signals, options)`. Each
stage's `compute` leaves its findings for the later ones. `assemble` then asks the stages for their
rows of one table, and joins them. A table that nobody asks for costs nothing, so `detect` pays for
no summary.

Stages that need minutes of context take windows of stitched beats, in a few fixed sizes. For the
labels, an excerpt of the decimated signal is cut around each beat, for a few hours of beats at a
time. A median beat is made from strips: stretches of a record that each fill the smallest tile, and
are read again once the beats are known. The arrests are looked for in cells, which are suspect
stretches that are read again in the same way. That stage has no table: it revises the detector's
beats and quality before any other stage takes them.

A record that is one short tile needs none of that. Steps follow the detector on the device, with
nothing fetched in between. The first settles the beats of a record of up to 33 s. If it has up to
10.6 s, further steps label its beats and measure its median beat; they are repeated only if its
beats are revised. `one_tile.py` in each stage holds them.

A user's beats and events are read once, by the coordinator, and a worker gets only the rows of its
own records. `records` keeps a hash of each record's rows, which resuming compares. Corrected
records are detected too, since their quality and the precise times of unchanged beats come from
that.

A user's stage does not work on tiles, since its excerpts may be longer than a halo and must show
their gaps. The samples are read again, the excerpts of many records are cut into one batch as they
are stored, and the device converts and resamples them. `jaxecg.batches` uses the same code.
"""

import importlib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import fields
from typing import Any

from jaxecg.engine.stage import Stage
from jaxecg.errors import JaxEcgError, positive
from jaxecg.tables import ResultTable, whole_tables

#: In the order in which they run. Each module names its class `STAGE`.
_MODULES = (
    "detect", "arrests", "corrections", "delineate", "rhythm", "shapes", "hrv", "events",
    "heart_rate", "measure", "denoise", "metadata",
)  # fmt: skip
STAGES: list[Any] = [importlib.import_module(f"{__name__}.{name}").STAGE for name in _MODULES]
OPTIONS = {option.name: option for kind in STAGES for option in kind.options}
DEFAULTS = {name: option.default for name, option in OPTIONS.items()}


def _is_asked_for(kind: Any, settings: Mapping[str, Any]) -> bool:
    if not kind.options:
        return bool(settings.get(kind.name))
    value = settings.get(kind.options[0].name)
    # A data frame is neither true nor false, and a rate of 0 is to be refused.
    is_plain = kind.options[0].default is False or kind.options[0].methods
    return bool(value) if is_plain else value is not None


def kinds_for(settings: Mapping[str, Any]) -> list[Any]:
    """The classes of the stages that are asked for and of those that they need, in order."""
    wanted = {"detect"}
    for kind in reversed(STAGES):
        if kind.name in wanted or _is_asked_for(kind, settings):
            wanted |= {kind.name, *kind.needs}
    return [kind for kind in STAGES if kind.name in wanted]


def stages_for(settings: Mapping[str, Any], taken: Collection[str] = ()) -> list[Stage]:
    """The stages that the settings ask for, in order.

    `settings` has `method`, `time_scale` and any of the options.

    The shapes come with the rhythm, unless a user's stage has `taken` one of their names.
    """
    positive("time_scale", settings["time_scale"])
    values = DEFAULTS | dict(settings)
    has_rhythm = any(kind.name == "rhythm" for kind in kinds_for(settings))
    values["rhythm.shapes"] = has_rhythm and not {"shapes", "beats.shape"} & set(taken)
    kinds = kinds_for(values)
    for switch, *others in (kind.options for kind in STAGES if kind.options and kind not in kinds):
        for option in (other for other in others if values[other.name] != other.default):
            raise JaxEcgError(
                f"{option.flag} ({option.name}) is given, but its stage is not asked for; "
                f"add {switch.flag} ({switch.name}=True)"
            )
    return [kind(*(values[declared.name] for declared in fields(kind))) for kind in kinds]


def tables_of(
    stages: Iterable[Any],
    several_leads: bool = True,
    more: Iterable[ResultTable] = (),
    revision: float = float("inf"),
) -> list[ResultTable]:
    """The tables that the stages give.

    With one lead, a table by lead would only repeat the global one.
    """
    shares = [
        table for stage in stages for table in stage.tables if table.since <= revision
    ] + list(more)
    return whole_tables([table for table in shares if several_leads or not table.by_lead])
