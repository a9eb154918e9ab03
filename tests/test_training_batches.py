"""`batches` of windows and of beats, and `read` of a part of a record."""

import numpy as np
import pandas as pd
import pytest
import wfdb
from helpers import FS, ecg, write_record

import jaxecg
from jaxecg.engine.loader import iterating
from jaxecg.io import read as reading

MADE = {"a": ecg(25, ectopic_share=0.2), "b": ecg(7, seed=1), "c": ecg(70, seed=2)}


@pytest.fixture
def folder(tmp_path):
    for name, made in MADE.items():
        write_record(tmp_path / "in" / name, np.stack([made.signal, 1 - made.signal], axis=1))
        symbols = [{"S": "A"}.get(label, label) for label in made.labels]
        wfdb.wrann(name, "atr", np.r_[1, made.r], ["+", *symbols], write_dir=str(tmp_path / "in"))
    return tmp_path / "in"


def rows_of(batches):
    """By record and time: the length, the signal, and the label if there is one."""
    rows, count = {}, 0
    for count, (ids, lengths, signals, times, *labels) in enumerate(batches, 1):  # noqa: B007
        assert not np.asarray(signals[len(ids) :]).any() and not lengths[len(ids) :].any()
        assert all((own[len(ids) :] == -1).all() for own in labels)
        columns = [np.asarray(x) for x in (lengths, signals, *labels)]
        for k, key in enumerate(zip(ids, times.tolist(), strict=True)):
            assert key not in rows
            rows[key] = [x[k] for x in columns]
    assert count == len(batches)
    return rows


@pytest.mark.parametrize("seed", [None, 3])
def test_every_window_comes_once(folder, seed):
    (folder / "broken.hea").write_text("?")
    found = jaxecg.batches(folder, fs=FS, leads=[1, 0], seconds=10, step_s=5, size=4, seed=seed)
    with pytest.warns(UserWarning, match="a record is left out"):
        rows = rows_of(found)
    expected = [(k, s) for k, n in {"a": 4, "b": 1, "c": 13}.items() for s in range(0, 5 * n, 5)]
    assert sorted(rows) == expected and (list(rows) == expected) == (seed is None)
    assert list(found.failed) == ["broken"]
    for (name, start), (length, signal) in rows.items():
        part = jaxecg.read(folder / name, start_s=start, stop_s=start + 10).signal[:, ::-1]
        assert length == len(part) and not signal[length:].any()
        np.testing.assert_allclose(signal[:length], part, atol=1e-5)


def test_hosts_share_the_windows_in_equally_many_batches(folder):
    settings = {"fs": 100, "seconds": 1, "step_s": 1, "size": 17, "seed": 0}
    shares = [jaxecg.batches(folder, part=(k, 4), **settings) for k in range(4)]
    assert {len(own) for own in shares} == {2}
    keys = [key for own in shares for key in rows_of(own)]
    assert len(keys) == len(set(keys)) == 25 + 7 + 70


def test_a_long_record_is_not_opened_for_every_batch(folder, monkeypatch):
    opened = []

    def open_source(source, real=iterating.open_source, **more):
        opened.append(source.id)
        return real(source, **more)

    monkeypatch.setattr(iterating, "open_source", open_source)
    monkeypatch.setattr(iterating, "reader_threads", lambda: 2)
    found = jaxecg.batches(folder / "c", fs=FS, seconds=1, step_s=1, size=4, seed=0)
    assert len(rows_of(found)) == 70 and len(opened) <= 2


@pytest.mark.parametrize("source", ["annotator", "found", "results", "table"])
def test_beats_come_with_their_labels_and_as_a_stage_sees_them(folder, tmp_path, source):
    cut = jaxecg.per_beat(
        lambda x: {"x": x[:, 0]}, name="cut", columns={"x": ""}, before_s=1, after_s=0.5, fs=250
    )
    jaxecg.run(folder, tmp_path / "out", rhythm=True, stages=[cut])
    beats = pd.read_parquet(tmp_path / "out" / "beats")
    given = {"found": True, "results": tmp_path / "out", "table": beats[::-1]}
    where = {"annotator": "atr"} if source == "annotator" else {"beats": given[source]}
    found = jaxecg.batches(folder, fs=250, seconds=1.5, before_s=1, size=32, seed=0, **where)
    rows = rows_of(found)
    labels = {key: "NSVFQ"[label] for key, (*_, label) in rows.items()}
    if source == "annotator":
        true = [(k, r, own) for k, x in MADE.items() for r, own in zip(x.r, x.labels, strict=True)]
        assert labels == {(name, r / FS): label for name, r, label in true}
    else:
        assert labels == dict(beats.set_index(["record", "time_s"]).label)
    shared = [row for row in beats.itertuples() if (row.record, row.time_s) in rows]
    assert len(shared) > 60 and "V" in labels.values() and np.isnan(shared[0].x[0])
    for row in shared:
        np.testing.assert_allclose(rows[row.record, row.time_s][1][:, 0], row.x, atol=1e-5)


def test_beats_without_labels_or_beyond_the_record_say_so(folder):
    beats = {"record": ["b", "b", "elsewhere"], "time_s": [3.0, 9.0, 1.0]}
    rows = rows_of(
        jaxecg.batches(folder, fs=FS, leads=["II", "V6"], seconds=1, size=4, beats=beats)
    )
    assert [label for *_, label in rows.values()] == [-1, -1] and np.isnan(rows["b", 9.0][1]).all()
    expected = jaxecg.read(folder / "b", start_s=2.5, stop_s=3.5).signal[:, :1]
    np.testing.assert_allclose(rows["b", 3.0][1][:, :1], expected, atol=1e-5)

    (folder / "a.atr").unlink()
    found = jaxecg.batches(folder, fs=FS, seconds=1, size=64, annotator="atr")
    with pytest.warns(UserWarning, match="a.atr"):
        assert {name for name, _ in rows_of(found)} == {"b", "c"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"step_s": 0}, "step_s must be a positive"),
        ({"step_s": 1, "beats": True}, "give only one"),
        ({"annotator": "atr", "beats": True}, "give only one"),
        ({"before_s": 0.1}, "add beats="),
        ({"annotator": "atr", "before_s": 1}, "less than seconds"),
        ({"annotator": "qrs"}, "no record gives a row.*a.qrs"),
        ({"beats": "atr"}, "holds no results"),
        ({"beats": {"record": ["a"]}}, "the columns record and time_s"),
        ({"beats": {"record": ["a"], "time_s": [np.nan]}}, "from the start"),
        ({"beats": {"record": ["z"], "time_s": [1]}}, "such as 'a'"),
        ({"beats": {"record": ["a"], "time_s": [1], "label": ["+"]}}, "no label of a beat"),
    ],
)
def test_bad_arguments_are_named(folder, settings, message):
    with pytest.raises(jaxecg.JaxEcgError, match=message):
        jaxecg.batches(folder, fs=FS, seconds=1, size=4, **settings)


@pytest.mark.parametrize("packed", [False, True])
def test_read_takes_only_the_span_that_is_asked_for(folder, tmp_path, monkeypatch, packed):
    path, whole, spans = folder / "c", jaxecg.read(folder / "c").signal, []
    if packed:
        jaxecg.pack(path, tmp_path / "shards")
        (path,) = (tmp_path / "shards").glob("*.h5")

    def open_source(*arguments, real=reading.open_source):
        recording = real(*arguments)
        channels = [
            own._replace(read=lambda *span, own=own: spans.append(span) or own.read(*span))
            for own in recording.channels
        ]
        return recording._replace(channels=channels, verify=lambda: pytest.fail("it read it all"))

    monkeypatch.setattr(reading, "open_source", open_source)
    part = jaxecg.read(path, start_s=1.1, stop_s=2.001).signal
    assert spans == [(396, 721)] * 2
    np.testing.assert_array_equal(part, whole[396:721])
    np.testing.assert_array_equal(jaxecg.read(path, start_s=69, stop_s=99).signal, whole[-FS:])
    np.testing.assert_array_equal(jaxecg.read(path, lead="V1", stop_s=1).signal, whole[:FS, 1:])
    for span, message in [
        ({"start_s": 70}, "it lasts 70 s"),
        ({"start_s": -1}, "from 0 on"),
        ({"start_s": 2, "stop_s": 2}, "must come after"),
    ]:
        with pytest.raises(jaxecg.JaxEcgError, match=message):
            jaxecg.read(path, **span)
