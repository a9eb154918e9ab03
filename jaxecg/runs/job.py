"""What a run is to do, and the settings by which its output folder remembers that."""

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import xxhash

from jaxecg.engine.options import Options
from jaxecg.engine.stage import Stage
from jaxecg.errors import positive
from jaxecg.io.leads import Lead
from jaxecg.io.parts import FORMAT_VERSIONS
from jaxecg.io.source import Hints
from jaxecg.io.sources import Sources
from jaxecg.io.weights import weights_paths
from jaxecg.methods.choice import Method
from jaxecg.methods.registry import Algorithm
from jaxecg.stages import DEFAULTS
from jaxecg.stages.given import TableStage
from jaxecg.stages.own import OwnStage
from jaxecg.tables import OLDEST_REVISION
from jaxecg.version import __version__, results_version

#: What it means if one of these differs for a user's stage.
_FINGERPRINTS = {
    "function": "the function of the stage {} has changed, or JAX has",
    "weights": "the weights of the stage {} have changed",
    "tried_on": "the stage {} was tried on another kind of record",
}


@dataclass(frozen=True)
class Job:
    #: "shards" or "results".
    kind: str
    hints: Hints
    stages: tuple[Stage, ...] = ()
    lead: Lead = None
    time_scale: float = 1.0
    options: Options = field(default_factory=Options)
    #: Shards are to keep patients' names and ids.
    identifiers: bool = False

    def __post_init__(self) -> None:
        if self.hints.fs is not None:
            positive("fs", self.hints.fs)
        for stage in self.stages:
            object.__setattr__(self, "options", self.options.serving(stage.algorithm))
            if stage.takes_all_leads and self.lead is None:
                object.__setattr__(self, "lead", "all")

    @property
    def table_stages(self) -> list[TableStage]:
        return [stage for stage in self.stages if isinstance(stage, TableStage)]

    def with_tables(self, change: Callable[[TableStage], TableStage]) -> "Job":
        stages = (
            change(stage) if isinstance(stage, TableStage) else stage for stage in self.stages
        )
        return replace(self, stages=tuple(stages))

    def only_for(self, sources: Sources) -> "Job":
        """The job with only these records' given rows, so that a worker gets no others."""
        is_listed = isinstance(self.hints.ids, tuple)
        job = replace(self, hints=self.hints._replace(ids=())) if is_listed else self
        return job.with_tables(
            lambda given_stage: given_stage.holding(given_stage.given.only(x.id for x in sources))
        )

    def given_for(self, record: str) -> str:
        """What `StoredRecord.given` is, if its rows follow the user's tables as they are today."""
        return " ".join(stage.given.digest(record) for stage in self.table_stages)

    def settings(self) -> dict[str, Any]:
        settings: dict[str, Any] = {
            "kind": self.kind,
            "format_version": FORMAT_VERSIONS[self.kind],
            "package_version": __version__,
            **self.hints.settings(),
        } | ({"identifiers": True} if self.identifiers else {})
        if self.kind == "results":
            # Later options stand there only if they are on, so that older folders still resume.
            chosen: dict[str, Any] = {"method": None, "lead": self.lead, "waves": False}
            chosen |= {"denoise": None, "time_scale": self.time_scale}
            for stage in self.stages:
                stage_settings = stage.settings()
                if "stages" in stage_settings:
                    stage_settings["stages"] = chosen.get("stages", {}) | stage_settings["stages"]
                chosen |= stage_settings
            for name, value in chosen.items():
                settings[name] = value.name if isinstance(value, Method) else value
                if isinstance(value, Method) and value.changes:
                    settings.setdefault("set", {})[name] = dict(value.changes)
            # An older folder still opens, but a run does not add to it: its parts would not agree.
            ours = (stage for stage in self.stages if not isinstance(stage, OwnStage))
            revisions = [table.since for stage in ours for table in stage.tables]
            settings["tables_revision"] = max([OLDEST_REVISION, *revisions])
            settings["parameters"] = {
                stage.name: _described(stage.algorithm) for stage in self.stages if stage.algorithm
            }
        return dict(json.loads(json.dumps(settings, default=lambda number: number.item())))


def _described(algorithm: Algorithm) -> dict[str, Any]:
    described = asdict(algorithm.parameters)
    if algorithm.weights:
        content = b"".join(path.read_bytes() for path in weights_paths(algorithm.weights))
        described["weights"] = xxhash.xxh3_64_hexdigest(content)
    return described


def differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """How the settings differ, in words.

    Parameters are named only if no user's choice explains them.
    """
    changes = dict(_changes(_flat_choices(old), _flat_choices(new), ""))
    was, now = (str(settings.get("package_version")) for settings in (old, new))
    changes.pop("package_version", None)
    if new["kind"] == "results" and results_version(was) != results_version(now):
        changes["package_version"] = f"jaxecg {was} wrote it, and {now} gives other results"
    if "rhythm" in changes:
        changes.pop("rhythm.shapes", None)
    # The revision also follows from the options.
    if changes.pop("tables_revision", None) and not changes.keys() & DEFAULTS.keys():
        changes = {"tables_revision": "another release of jaxecg wrote it, with other columns"}
    chosen = [text for name, text in changes.items() if not name.startswith("parameters")]
    return chosen or list(changes.values())


def _flat_choices(settings: Mapping[str, Any]) -> dict[str, Any]:
    chosen = {
        f"{role}.{name}": value
        for role, changes in settings.get("set", {}).items()
        for name, value in changes.items()
    }
    return {**DEFAULTS, "stages": {}, **settings, "set": chosen}


def _changes(
    old: Mapping[str, Any], new: Mapping[str, Any], path: str
) -> Iterator[tuple[str, str]]:
    for key in {**old, **new}:
        before, after = old.get(key), new.get(key)
        if isinstance(before, dict) and isinstance(after, dict):
            yield from _changes(before, after, f"{path}{key}.")
        elif before == after or (path.startswith("parameters.") and key not in old):
            # A later release may name what was a constant. If a user changes it, "set" differs.
            continue
        elif path == "stages.":
            yield path + key, f"the stage {key} is {'new' if after else 'not given any more'}"
        elif path.startswith("stages.") and key in _FINGERPRINTS:
            yield path + key, _FINGERPRINTS[key].format(path.split(".")[1])
        elif path == "set.":
            was, now = ("its default" if x is None else repr(x) for x in (before, after))
            yield path + key, f"{key} was {was} and is now {now}"
        else:
            yield path + key, f"{path}{key} was {before!r} and is now {after!r}"
