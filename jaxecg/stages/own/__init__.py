"""A user's function as a stage. `jaxecg.per_beat` and `jaxecg.per_window` make one."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from jaxecg.engine.stage import Stage, Work
from jaxecg.errors import JaxEcgError
from jaxecg.tables import Column, ResultTable

#: A stage's name becomes that of a folder and of an attribute.
NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,63}")
WINDOW = {
    "start_s": Column("float64", "s", "the window's start"),
    "stop_s": Column("float64", "s", "its end, or the record's if that comes first"),
}


@dataclass(frozen=True, eq=False)
class OwnStage(Stage):
    name: str = field()
    #: With its weights. Once the stage has been tried, it is a `Function`.
    function: Any = field(repr=False)
    #: The unit of each column.
    units: Mapping[str, str]
    #: What an excerpt holds before its beat or its window's start, and from there on.
    before_s: float
    after_s: float
    #: From one window to the next; None for beats.
    step_s: float | None
    fs: float | None
    #: The unit of leads that state none.
    unit: str | None

    @property
    def tables(self) -> Sequence[ResultTable]:  # type: ignore[override]
        return tables_in(self.settings())

    def tried_on(self, layouts: Iterable[tuple[float, int]]) -> "OwnStage":
        """The stage, tried on the first rate and number of leads that it takes.

        It raises if none.
        """
        from jaxecg.stages.own.function import Function

        tried = Function(self.name, list(self.units), *self.function)
        problems = []
        for fs, leads in layouts:
            if problem := tried.adopt(self.frame(fs)[0], leads, fs):
                problems.append(problem)
            else:
                return replace(self, function=tried)
        raise JaxEcgError(f"the stage {self.name}: {problems[0]}") from problems[0].__cause__

    def frame(self, record_fs: float) -> tuple[int, int, float]:
        """The fields of `Frame`."""
        fs = self.fs or record_fs
        before = round(self.before_s * fs)
        return before + max(round(self.after_s * fs), 1), before, record_fs / fs

    def settings(self) -> dict[str, Any]:
        chosen = ("before_s", "after_s", "step_s", "fs", "unit")
        columns = zip(self.units.items(), self.function.results, strict=True)
        return {
            "stages": {
                self.name: {
                    **{name: getattr(self, name) for name in chosen},
                    "columns": [[name, kind, unit, n] for (name, unit), (kind, n) in columns],
                    **self.function.identity,
                }
            }
        }

    def compute(self, work: Work) -> Any:
        from jaxecg.stages.own.applying import of_beats, of_windows

        if self.step_s is None:
            return {"beats": of_beats(work, self.function, self.frame, self.unit)}
        spans = self.after_s, self.step_s
        return {self.name: of_windows(work, self.function, self.frame, self.unit, *spans)}


def tables_in(settings: Mapping[str, Any]) -> list[ResultTable]:
    """What the users' stages in these settings give."""
    tables = []
    for stage, described in settings.get("stages", {}).items():
        if not NAME.fullmatch(stage):
            raise JaxEcgError(f"the settings name a stage {stage!r}; jaxecg did not write them")
        columns = {name: Column(kind, unit, "", n) for name, kind, unit, n in described["columns"]}
        name, columns = (stage, WINDOW | columns) if described["step_s"] else ("beats", columns)
        tables.append(ResultTable(name, columns))
    return tables
