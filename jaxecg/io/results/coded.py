"""Columns that have few distinct values."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int


class Coded(NamedTuple):
    """The column `values[codes]`. The values are distinct."""

    values: Sequence[str] | np.ndarray
    codes: Int[np.ndarray, " rows"]

    @staticmethod
    def of(words: Sequence[str]) -> "Coded":
        code_of = {word: k for k, word in enumerate(dict.fromkeys(words))}
        return Coded(list(code_of), np.array([code_of[word] for word in words], np.int32))

    def take(self, rows: Any) -> "Coded":
        return Coded(self.values, self.codes[rows])

    def repeat(self, counts: Int[np.ndarray, " rows"]) -> "Coded":
        return Coded(self.values, self.codes.repeat(counts))

    def replaced(self, rows: Any, new: "Coded") -> "Coded":
        """The column with `new` in these rows."""
        both, codes = Coded.of([*self.values, *new.values]), self.codes.copy()
        codes[rows] = both.codes[len(self.values) :][new.codes]
        return Coded(both.values, codes)

    def array(self) -> np.ndarray:
        """The column as an array. Text is only as wide as the longest that occurs."""
        if isinstance(self.values, np.ndarray):
            return self.values[self.codes]
        occurs = np.bincount(self.codes, minlength=len(self.values)).tolist()
        words = [word if count else "" for word, count in zip(self.values, occurs, strict=True)]
        return np.array(words, str)[self.codes]


def plain(column: Any) -> Any:
    return column.array() if isinstance(column, Coded) else column
