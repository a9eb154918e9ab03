"""Checking the stages that a user gives, before any work."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from jaxecg.engine.stage import Stage
from jaxecg.errors import JaxEcgError
from jaxecg.stages import STAGES, stages_for, tables_of
from jaxecg.stages.own import WINDOW, OwnStage
from jaxecg.tables import OLDEST_REVISION

#: Users' stages never could have these names. Other tables of later revisions must not stop one.
_RESERVED = ("hours", "metadata")
#: A rate and a number of leads, for work without any readable record.
_ANY_RECORD = (360.0, 1)


def all_stages(settings: Mapping[str, Any], given: Any) -> tuple[list[Stage], list[OwnStage]]:
    """Our stages, and the user's sorted by name, so that their order changes no table."""
    if given is None:
        return stages_for(settings), []
    stages = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for stage in (stage for stage in stages if not isinstance(stage, OwnStage)):
        raise JaxEcgError(
            f"a stage is a result of jaxecg.per_beat or jaxecg.per_window, not {stage!r:.80}"
        )
    taken = {stage.name.lower() for stage in stages}
    taken |= {
        f"beats.{name.lower()}" for stage in stages if not stage.step_s for name in stage.units
    }
    asked = stages_for(settings, taken)
    ours = [*tables_of(STAGES, revision=OLDEST_REVISION), *tables_of(asked)]
    names = dict.fromkeys([*(x.name for x in (*STAGES, *ours)), *_RESERVED], "jaxecg")
    of_beats = dict.fromkeys(
        (name for x in ours if x.name == "beats" for name in x.columns), "jaxecg"
    )
    for stage in stages:
        _claim(names, stage, stage.name, "name")
        columns = dict.fromkeys(["record", *WINDOW], "jaxecg") if stage.step_s else of_beats
        for column in stage.units:
            _claim(columns, stage, column, "column")
    return asked, sorted(stages, key=lambda stage: stage.name)


def _claim(owners: dict[str, str], stage: OwnStage, name: str, what: str) -> None:
    """Reserves a name for a stage, or raises if it is taken.

    Some disks, and most databases, ignore the case of a name.
    """
    if owner := owners.get(name.lower()):
        raise JaxEcgError(
            f"the stage {stage.name}: the {what} {name} is taken by {owner}; choose another"
        )
    owners[name.lower()] = f"the stage {stage.name}"


def tried(
    stages: Iterable[OwnStage], layouts: Callable[[], Iterable[tuple[float, int]]]
) -> list[OwnStage]:
    """The stages, each tried on a record.

    `layouts` gives the rate and the number of leads of some records.
    """

    def at_least_one() -> Iterable[tuple[float, int]]:
        remaining = iter(layouts())
        yield next(remaining, _ANY_RECORD)
        yield from remaining

    return [stage.tried_on(at_least_one()) for stage in stages]
