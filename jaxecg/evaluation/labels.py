"""Reference labels from WFDB annotation files."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxecg.errors import JaxEcgError
from jaxecg.io.source import Source

BEAT_SYMBOLS = list("NLRBAaJSVrFejnE/fQ?")


@dataclass(frozen=True)
class Labels:
    sample: Int[np.ndarray, " n"]
    symbol: np.ndarray
    #: The rate of `sample` in Hz, if it is known.
    fs: float | None = None

    @property
    def beats(self) -> Int[np.ndarray, " beats"]:
        return self.sample[np.isin(self.symbol, BEAT_SYMBOLS)]

    def in_flutter(self, samples: Int[np.ndarray, " k"]) -> Bool[np.ndarray, " k"]:
        """Which of `samples` lie between a `[` and its `]`."""
        brackets = np.isin(self.symbol, ["[", "]"])
        is_open = np.concatenate([[False], self.symbol[brackets] == "["])
        at = self.sample[brackets] + (self.symbol[brackets] == "]")
        return is_open[np.searchsorted(at, samples, side="right")]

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
    import wfdb

    try:
        found = wfdb.rdann(str(record.absolute()), annotator)
    except Exception as error:
        raise JaxEcgError(
            f"{record}.{annotator}: not a readable WFDB annotation file ({error}); "
            "fetch it again, or name another with --annotator"
        ) from error
    sample = np.asarray(found.sample, np.int64)
    if fs and found.fs:
        sample = np.round(sample * (fs / found.fs)).astype(np.int64)
    return Labels(sample, np.array(found.symbol, dtype=str), fs or found.fs)
