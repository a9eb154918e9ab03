"""What the stages that take a user's table have in common."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from jaxecg.engine.stage import Stage, Work


class TableStage(Stage):
    """A stage that takes a user's table.

    Its first field is what the user gave. Once that is read, it is a `Given`.
    """

    @property
    def key(self) -> str:
        return self.options[0].name

    @property
    def given(self) -> Any:
        return getattr(self, self.key)

    def holding(self: Any, given: Any) -> Any:
        return replace(self, **{self.key: given})

    def settings(self) -> dict[str, Any]:
        """The settings, without the table.

        What the table says is remembered for each record, so that changes redo only theirs.
        """
        return {self.key: True}

    def read(self, origins: Mapping[str, str]) -> dict[str, Any]:
        """`GivenRows` by id, as the user wrote it. `origins` has each input's file, by its id."""
        raise NotImplementedError

    def read_for(self, origins: Mapping[str, str]) -> "TableStage":
        from jaxecg.io.given.records import matched

        return self.holding(matched(self.read(origins), origins))

    def rows_in(self, work: Work) -> Iterator[tuple[int, Any]]:
        """The number and the `GivenRows` of each record that the table names."""
        named = self.given.by_record
        return (
            (k, named[record_id]) for k, record_id in enumerate(work.ids()) if record_id in named
        )

    def hashes(self, work: Work) -> dict[str, Any]:
        """The column of `records` with the hash of each record's given rows."""
        from jaxecg.io.results.coded import Coded

        return {f"{self.key}_hash": Coded.of(list(map(self.given.digest, work.ids())))}
