"""The tables of a results folder: those of its stages, and what a run adds to `records`."""

from collections.abc import Mapping
from typing import Any

from jaxecg.io.leads import may_be_several
from jaxecg.stages import kinds_for, own, tables_of
from jaxecg.tables import Column, ResultTable

_FILES = {
    "source": Column("text", "", "the path or address of the original file"),
    "shard": Column("text", "", "the path of the shard that it was read from, if any"),
    "fingerprint": Column(
        "text", "", "a hash of the sizes and times of its files, and of its content in a shard"
    ),
    "lead_choice": Column(
        "text",
        "",
        "how `lead` was chosen: `asked`, `name`, `only`, `format` or `signal`",
    ),
    "warnings": Column("text", "", "what is doubtful about the file, with `; ` between"),
}
RECORDS = ResultTable("records", _FILES)


def tables_in(settings: Mapping[str, Any]) -> list[ResultTable]:
    """The tables of a folder with these settings. A part exists once the last one does."""
    more = [*own.tables_in(settings), RECORDS]
    revision = settings.get("tables_revision", 0)
    return tables_of(kinds_for(settings), may_be_several(settings["lead"]), more, revision)
