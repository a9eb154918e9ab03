"""Reference labels from WFDB annotation files."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from jaxtyping import Bool, Float, Int, Real

from jaxecg.errors import JaxEcgError
from jaxecg.io.readers.wfdb.annotations import frame_rate, parse_annotations
from jaxecg.io.source import Source
from jaxecg.methods.labels.classes import CLASS_OF_SYMBOL

BEAT_SYMBOLS = list(CLASS_OF_SYMBOL)


@dataclass(frozen=True)
class Labels:
    sample: Int[np.ndarray, " n"]
    symbol: np.ndarray
    #: The rate of `sample` in Hz, if it is known.
    fs: float | None = None
    #: The sample at which each rhythm begins, and its name.
    rhythms: tuple[tuple[int, str], ...] = ()

    @property
    def beats(self) -> Int[np.ndarray, " beats"]:
        return self.sample[np.isin(self.symbol, BEAT_SYMBOLS)]

    @property
    def classes(self) -> Int[np.ndarray, " beats"]:
        """Each beat's place in `CLASSES`."""
        beats = self.symbol[np.isin(self.symbol, BEAT_SYMBOLS)].tolist()
        return np.array([CLASS_OF_SYMBOL[symbol] for symbol in beats], int)

    def spans_of(self, rhythm: str) -> Float[np.ndarray, "spans 2"]:
        """The start and stop of each stretch of this rhythm. The record's last has no end."""
        starts = [*(sample for sample, _ in self.rhythms), np.inf]
        spans = [starts[k : k + 2] for k, (_, name) in enumerate(self.rhythms) if name == rhythm]
        return np.array(spans, float).reshape(-1, 2)

    def in_flutter(self, samples: Real[np.ndarray, " k"]) -> Bool[np.ndarray, " k"]:
        """Which of `samples` lie between a `[` and its `]`."""
        brackets = np.isin(self.symbol, ["[", "]"])
        is_open = np.concatenate([[False], self.symbol[brackets] == "["])
        at = self.sample[brackets] + (self.symbol[brackets] == "]")
        return is_open[np.searchsorted(at, samples, side="right")]

    def in_rhythm(self, samples: Real[np.ndarray, " k"], *rhythms: str) -> Bool[np.ndarray, " k"]:
        """Which of `samples` lie in one of these rhythms."""
        is_chosen = np.array([False, *(name in rhythms for _, name in self.rhythms)])
        return is_chosen[np.searchsorted([at for at, _ in self.rhythms], samples, side="right")]

    def in_ventricular_fibrillation(
        self, samples: Real[np.ndarray, " k"]
    ) -> Bool[np.ndarray, " k"]:
        """Which `samples` lie in ventricular fibrillation or flutter, by rhythm or brackets."""
        return self.in_flutter(samples) | self.in_rhythm(samples, "(VF", "(VFIB", "(VFL")

    def waves(self, wave: str) -> Float[np.ndarray, "waves 3"]:
        """Onset, peak and offset of each "p", "qrs" or "t"; NaN for a bound that is not marked."""
        peaks = np.flatnonzero(np.isin(self.symbol, BEAT_SYMBOLS if wave == "qrs" else [wave]))
        symbol = np.concatenate([self.symbol, [""]])
        sample = np.concatenate([self.sample, [np.nan]])
        onset = np.where(symbol[peaks - 1] == "(", sample[peaks - 1], np.nan)
        offset = np.where(symbol[peaks + 1] == ")", sample[peaks + 1], np.nan)
        return np.stack([onset, sample[peaks], offset], axis=1)


def labelled_record(source: Source) -> Path:
    """The path to which an annotation file adds its extension."""
    return Path(source.packed_from or source.path).with_suffix("")


def read_labels(record: Path, annotator: str, fs: float | None = None) -> Labels:
    """The labels in `<record>.<annotator>`, as sample indices at `fs` Hz if that is given."""
    try:
        annotations = parse_annotations(Path(f"{record}.{annotator}").read_bytes())
    except (OSError, JaxEcgError) as error:
        raise JaxEcgError(
            f"{record}.{annotator}: not a readable WFDB annotation file ({error}); "
            "fetch it again, or name another with --annotator"
        ) from error
    sample, own_fs = annotations.sample, annotations.fs or frame_rate(str(record))
    if fs and own_fs:
        sample = np.round(sample * (fs / own_fs)).astype(np.int64)
    rhythms = tuple(
        (at, note.strip("\0 "))
        for at, symbol, note in zip(
            sample.tolist(), annotations.symbol, annotations.note, strict=True
        )
        if symbol == "+" and note.startswith("(")
    )
    return Labels(sample, annotations.symbol, fs or own_fs, rhythms)
