"""Reading WFDB annotation files, against wfdb."""

import numpy as np
import pytest
import wfdb
from helpers import FS, cli, ecg, write_record
from hypothesis import given
from hypothesis import strategies as st
from wfdb.io.annotation import ann_label_table

import jaxecg
from jaxecg.evaluation.labels import read_labels
from jaxecg.io.readers.wfdb.annotations import parse_annotations

annotations = st.tuples(
    st.integers(0, 1100) | st.integers(0, 2**30),
    st.sampled_from([*ann_label_table.symbol[1:], "z"]),
    st.text("(AFIB \xec\xfc", max_size=6),
    st.integers(0, 3),
)


def assert_as_wfdb_reads(record, annotator):
    theirs = wfdb.rdann(str(record), annotator)
    ours = parse_annotations(record.with_suffix(f".{annotator}").read_bytes())
    assert ours.sample.tolist() == theirs.sample.tolist()
    assert (ours.symbol.tolist(), ours.note) == (theirs.symbol, theirs.aux_note)
    assert read_labels(record, annotator).fs == theirs.fs


@given(st.lists(annotations, min_size=1, max_size=12), st.sampled_from([None, 360, 128.5]))
def test_what_wfdb_writes_is_read_as_wfdb_reads_it(tmp_path, rows, fs):
    steps, symbols, notes, numbers = map(list, zip(*rows, strict=True))
    wfdb.wrann(
        "r", "atr", np.cumsum(steps) + 1, symbols, aux_note=notes, num=np.array(numbers),
        chan=np.array(numbers), fs=fs, custom_labels=[(45, "z", "own")], write_dir=tmp_path,
    )  # fmt: skip
    assert_as_wfdb_reads(tmp_path / "r", "atr")


@pytest.mark.parametrize(("database", "annotator"), [("mitdb", "atr"), ("ludb", "ii")])
def test_real_annotations_are_read_as_wfdb_reads_them(data, database, annotator):
    paths = sorted(data(database).rglob(f"*.{annotator}"))[:10]
    assert paths
    for path in paths:
        assert_as_wfdb_reads(path.with_suffix(""), annotator)


def test_annotations_may_begin_with_any_comment(tmp_path):
    path, r = write_record(tmp_path / "r", ecg(20).signal), ecg(20).r
    notes = ["## checked twice", *[""] * len(r)]
    wfdb.wrann("r", "atr", np.r_[0, r], ['"', *"N" * len(r)], aux_note=notes, write_dir=tmp_path)
    labels = read_labels(path, "atr")
    assert (labels.sample.tolist(), labels.fs) == (r.tolist(), FS)
    assert "100.00" in cli("evaluate", path).stdout


def test_annotations_that_are_cut_short_are_refused(tmp_path):
    wfdb.wrann("r", "atr", np.arange(1, 9), ["N"] * 8, write_dir=tmp_path)
    (path := tmp_path / "r.atr").write_bytes(path.read_bytes()[:8])
    with pytest.raises(jaxecg.JaxEcgError, match="its end is missing"):
        read_labels(tmp_path / "r", "atr")
