"""`--beats` and `--events`: a user's tables, as people save them."""

import hrv_by_the_book
import numpy as np
import pandas as pd
import pytest
import wfdb
from arrested import ventricular_fibrillation, with_inserted
from helpers import FS, cli, ecg, eventful, table, write_record

import jaxecg
from jaxecg.stages.hrv import HRV_MEASURES

EVERYTHING = {"hrv": True, "waves": True, "measure": True}
ARREST = with_inserted(ventricular_fibrillation(20))
IDS = ["007", "100", "Ward/a", "strip"]
TIMES = (ecg(20).r[2:6] / FS + 0.05).round(3)


def assert_same_tables(out, other):
    names = [path.name for path in out.iterdir() if any(path.glob("*.parquet"))]
    assert len(names) > 2
    for name in names:
        expected = table(out, name)
        pd.testing.assert_frame_equal(
            table(other, name)[expected.columns], expected, check_exact=True
        )


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    folder, out = tmp_path_factory.mktemp("in"), tmp_path_factory.mktemp("out")
    strip = np.stack([ecg(10, ectopic_share=0.2).signal] * 2, axis=1)
    arrest = np.stack([ARREST] * 2, axis=1)
    for name, x in zip(IDS, (eventful(), arrest, np.zeros((FS * 20, 2)), strip), strict=True):
        write_record(folder / name, x)
    assert jaxecg.run(folder, out, **EVERYTHING).done == 4
    assert {"vf", "af", "pause"} <= set(table(out, "episodes").kind)
    return folder, out


@pytest.mark.parametrize("form", ["results", "csv", "milliseconds", "wfdb", "times alone"])
def test_our_own_beats_give_the_same_tables(first_run, tmp_path, form):
    (folder, out), beats = first_run, tmp_path / "beats.csv"
    if form == "results":
        beats = out
    elif form in ("csv", "wfdb"):
        cli(
            "export",
            out,
            "--format",
            form,
            "-o",
            beats := beats if form == "csv" else tmp_path / "a",
        )
    else:
        columns = ["record", "time_s", "label"][: 2 + (form == "milliseconds")]
        table(out, "beats")[columns].round(3).sample(frac=1, random_state=0).to_csv(
            beats, index=False
        )
    summary = jaxecg.run(folder, tmp_path / "out", beats=beats, **EVERYTHING)
    assert summary.failed == summary.warnings == {}
    assert_same_tables(out, tmp_path / "out")
    empty = "given" if form == "wfdb" else "detector"
    assert table(tmp_path / "out", "records").beats_from.tolist() == [
        "given",
        "given",
        empty,
        "given",
    ]


def test_every_later_stage_follows_an_edit_and_the_rest_stays(first_run, tmp_path):
    folder, out = first_run
    before, again = table(out, "beats"), tmp_path / "out"
    beats = before.query("record in ('007', 'strip')").copy()
    late = beats.index[(beats.record == "007") & (beats.time_s > 610)]
    beats.loc[late[3:7], "label"] = "V"
    beats.loc[beats.record == "strip", "label"] = "S"
    beats = beats.drop([*late[20:23], beats.index[-3]])
    jaxecg.run(folder, again, beats=beats, **EVERYTHING)

    found, records = table(again, "beats"), table(again, "records").set_index("record")
    np.testing.assert_array_equal(
        found.query("record != '100'")[["r", "label"]], beats[["r", "label"]]
    )
    assert records.beats_from.tolist() == ["given", "detector", "detector", "given"]
    assert (found.label_confidence[late[3:7]] == 1).all() and records.s_runs["strip"] == 1
    assert found.rr_ms[late[20]] == pytest.approx(before.rr_ms[late[20:24]].sum())
    new = table(again, "episodes").query("record == '007' and start_s > 610")
    assert new[["kind", "beats"]].to_numpy().tolist() == [["v_run", 4], ["pause", 2]]
    hrv, old = (table(x, "hrv").query("record == '007'") for x in (again, out))
    # The classifier's templates come from all over the record, so its doubts move a little.
    np.testing.assert_allclose(*(x[["nn_share", "rmssd_ms"]][:2] for x in (hrv, old)), rtol=0.01)
    assert hrv.nn_share[2] < old.nn_share[2] - 0.1
    rr_ms = [table(x, "measurements").rr_ms[3] for x in (again, out)]
    assert rr_ms[0] > 1.05 * rr_ms[1]


def test_beats_from_elsewhere_are_taken_at_their_word():
    times = np.arange(0.5, 60, 0.8) + 0.02 * np.sin(np.arange(75))
    for x in (ecg(60).signal, np.zeros(60 * FS)):
        found = jaxecg.analyse(x, FS, hrv=True, beats={"time_s": times, "label": "N"})
        np.testing.assert_allclose(found.beats["precise_s"], times, atol=1e-9)
        assert found.records["status"] == "ok" and np.isnan(found.beats["confidence"]).all()
        assert found.records["rmssd_ms"] == pytest.approx(
            1000 * np.mean(np.diff(times, 2) ** 2) ** 0.5
        )


def test_beats_without_labels_are_labelled():
    made = ecg(60, ectopic_share=0.1)
    found = jaxecg.analyse(made.signal, FS, rhythm=True, beats={"time_s": (made.r + 1.4) / FS})
    assert found.beats["label"].tolist() == made.labels.tolist()


def test_given_beats_overrule_fibrillation_with_a_warning():
    own = jaxecg.analyse(ARREST, FS, rhythm=True)
    (span,) = own.episodes.to_pandas().query("kind == 'vf'").itertuples()
    more = pd.DataFrame({"time_s": np.arange(span.start_s + 0.2, span.stop_s, 0.3), "label": "V"})
    beats = pd.concat([own.beats.to_pandas()[["time_s", "label"]], more])
    with pytest.warns(UserWarning, match=f"fibrillation is none at {len(more)} given beats"):
        found = jaxecg.analyse(ARREST, FS, rhythm=True, beats=beats)
    assert "vf" not in found.episodes["kind"]
    assert found.episodes["beats"][found.episodes["kind"] == "v_run"].max() >= len(more)


@pytest.fixture
def study(tmp_path):
    for name in IDS[:3]:
        write_record(tmp_path / "in" / name, ecg(20).signal)
    return tmp_path / "in", tmp_path / "out", tmp_path / "table.csv"


def lines(record="007", labels="NVSF", separator=",", titles="record,time_s,label"):
    cells = [[record, f"{at:.3f}", label] for at, label in zip(TIMES, labels, strict=True)]
    return [separator.join(own) for own in (titles.split(","), *cells)]


SAVED = {
    "semicolons and decimal commas": "\r\n".join(lines(separator=";")).replace(".", ","),
    "quoted decimal commas": "\n".join(f'"{x}"' for x in lines(separator='","'))
    .replace(".", ",")
    .replace('","N', '0","N'),
    "tabs": "\n".join(lines(separator="\t")),
    "other case": "\n".join(lines(labels="nvsf", titles="Record, Time (s) ,LABEL")),
    "wfdb's symbols": "\n".join(lines(labels="LEaF")),
    "a number": "\n".join(lines("7")),
    "a float": "\n".join(lines("7.0")),
    "a file's name": "\n".join(lines("007.hea")),
    "a title and blank rows": "\n\n".join(["My corrections", "sep=,", *lines(), ",,"]),
    "two files joined": "\n".join([*lines()[:3], lines()[0], *lines()[3:]]),
    "more columns": "\n".join(f"{k or ''},{line},x," for k, line in enumerate(lines())),
}


@pytest.mark.parametrize("form", [*SAVED, "utf-16", "xlsx", "parquet", "among the inputs"])
def test_a_table_is_read_as_people_save_it(study, form):
    folder, out, path = study
    path = folder / path.name if form == "among the inputs" else path
    path.write_text(
        SAVED.get(form, "\n".join(lines())), "utf-16" if form == "utf-16" else "utf-8-sig"
    )
    if form in ("xlsx", "parquet"):
        frame, path = pd.read_csv(path), path.with_suffix(f".{form}")
        frame.to_excel(path, startrow=2) if form == "xlsx" else frame.to_parquet(path)
    cli("run", folder, "-o", out, "--rhythm", "--beats", path)
    beats = table(out, "beats").query("record == '007'")
    np.testing.assert_allclose(beats.precise_s, TIMES)
    assert "".join(beats.label) == "NVSF"


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("100,3,X", "row 6: 'X' is no label"),
        ("100,3,+", "row 6: '+' is no label"),
        ("100,7200,N", "row 6: a beat at 7200 s lies outside its record, which lasts 20 s"),
        ("100,-1,N\n100,21,N", "row 6 (and 1 other): a beat at -1 s lies outside"),
        ("100,,N", "row 6: time_s is no number"),
        ("100,3,N\n100,3.0001,V", "row 7: the beat at 3.0001 s is there twice"),
        ("101,3,N", "row 6: no input has the id '101'"),
        (",3,N", "row 6: no input has the id ''"),
        ("7,3,N", "row 6: the id '7' may mean '007', which other rows name"),
    ],
)
def test_a_bad_row_is_named_and_stops_no_other_record(study, row, message):
    folder, out, path = study
    path.write_text("\n".join([*lines(), row]))
    assert f"{path}, {message}" in cli("run", folder, "-o", out, "--beats", path, code=1).stderr
    records = table(out, "records").set_index("record")
    assert records.beats["007"] == 4 and records.beats["Ward/a"] == len(ecg(20).r)
    assert records.status["100"] == ("error" if row.startswith("100") else "ok")


def test_beats_of_a_record_without_ecg_are_named_by_their_row(tmp_path):
    folder, path = tmp_path / "in", tmp_path / "beats.csv"
    write_record(folder / "heart", ecg(20).signal)
    write_record(folder / "pressure", ecg(20).signal, names=["ABP"], units=["mmHg"])
    path.write_text("record,time_s\nheart,1\npressure,2\npressure,1")
    stderr = cli("run", folder, "-o", tmp_path / "out", "--beats", path, code=1).stderr
    assert f"{path}, row 3: its record has no ECG channel" in stderr


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("record,sample\n007,5", "columns record, time_s"),
        ("time_s\n5", "no column record"),
        ("record,time_s\n007,1\n007,2,5", "row 3 has more cells"),
        ('record,time_s\n007,12\n007,"1,234"', "row 3: the comma in 1,234 may mark"),
        (None, "no such file"),
    ],
)
def test_a_table_that_cannot_be_read_stops_the_command(study, text, message):
    folder, out, path = study
    if text:
        path.write_text(text)
    assert message in cli("run", folder, "-o", out, "--beats", path, code=2).stderr
    assert not out.exists()


@pytest.mark.parametrize("form", ["extension", "file", "folder"])
def test_wfdb_annotations(study, form):
    folder, out, _ = study
    symbols = ["+", "L", "/", "~", "A"]
    wfdb.wrann("a", "atr", np.array([5, 700, 1000, 1100, 1400]), symbols, write_dir=folder / "Ward")
    beats = {"extension": "atr", "file": folder / "Ward" / "a.atr", "folder": folder}[form]
    cli("run", folder, "-o", out, "--rhythm", "--beats", beats)
    found = table(out, "beats").query("record == 'Ward/a'")
    assert found[["r", "label"]].to_numpy().tolist() == [[700, "N"], [1000, "Q"], [1400, "S"]]
    (folder / "Ward" / "a.atr").write_bytes(b"\1\2\3")
    assert (
        "a.atr: its end is missing"
        in cli("run", folder, "-o", out, "--rhythm", "--beats", beats, code=1).stderr
    )


@pytest.mark.parametrize("from_shards", [False, True])
def test_changed_corrections_redo_only_their_records(study, tmp_path, from_shards):
    folder, out, path = study
    if from_shards:
        jaxecg.pack(folder, folder := tmp_path / "shards")

    def rerun(*rows, **more):
        path.write_text("\n".join([lines()[0], *rows]))
        summary = jaxecg.run(folder, out, rhythm=True, beats=path, **more)
        assert summary.failed == {} and summary.done + summary.skipped == 3
        return summary.done

    jaxecg.run(folder, out, rhythm=True)
    assert rerun(*lines()[1:]) == 1
    assert rerun(*lines("ward/A")[1:], *lines()[:0:-1], workers=2) == 1
    assert rerun(*lines("ward/A")[1:], *lines(labels="NNNN")[1:]) == 1
    assert rerun(*lines(labels="NNNN")[1:]) == 1
    assert rerun(*lines(labels="NNNN")[1:]) == 0
    jaxecg.run(folder, tmp_path / "afresh", rhythm=True, beats=path)
    assert_same_tables(tmp_path / "afresh", out)
    with pytest.raises(jaxecg.JaxEcgError, match="beats was True"):
        jaxecg.run(folder, out, rhythm=True)


def test_in_memory_the_records_are_numbered():
    beats = {"record": 1, "time_s": TIMES}
    found = jaxecg.analyse_batch([ecg(20).signal] * 2, FS, beats=beats)
    assert found.records["beats"].tolist() == [len(ecg(20).r), 4]
    for wrong, message in (
        (beats | {"record": 2}, "row 1 .*no input has the id '2'"),
        (beats | {"time_s": TIMES * FS}, "row 1 .*lies outside"),
        (TIMES, "a dict with the columns time_s"),
    ):
        with pytest.raises(jaxecg.JaxEcgError, match=message):
            jaxecg.analyse_batch([ecg(20).signal] * 2, FS, beats=wrong)


def test_each_event_is_measured_on_exactly_its_span():
    made = ecg(900, variability=0.05)
    spans = {
        "as a window": (300, 600),
        "long": (17.3, 811.9),
        "short": (500, 560),
        "instant": (9, 9),
    }
    events = pd.DataFrame(spans, ["start_s", "stop_s"]).T.rename_axis("event").reset_index()
    found = jaxecg.analyse(made.signal, FS, events=events)
    hrv, times = found.hrv.to_pandas(), found.beats["precise_s"]
    assert hrv.event[:3].isna().all() and hrv.event[3:].tolist() == list(spans)
    assert hrv[["start_s", "stop_s"]][3:].to_numpy().tolist() == [
        list(own) for own in spans.values()
    ]
    pd.testing.assert_frame_equal(
        hrv.iloc[:3, :-1], jaxecg.analyse(made.signal, FS, hrv=True).hrv.to_pandas()
    )
    np.testing.assert_allclose(*(hrv[list(HRV_MEASURES)].iloc[k] for k in (1, 3)), rtol=1e-5)
    nn = 1000 * np.diff(times, prepend=np.nan)
    inside = (times >= 17.3) & (times < 811.9)
    for name, value in hrv_by_the_book.measures(times[inside], nn[inside]).items():
        assert hrv[name][4] == pytest.approx(
            value, rel=0.03 if "ms2" in name or "ratio" in name else 1e-3
        )
    assert hrv.mean_nn_ms[5] == pytest.approx(nn[(times >= 500) & (times < 560)].mean())
    assert (
        np.isnan(hrv.lf_ms2[5])
        and hrv.hf_ms2[5] > 0
        and hrv[list(HRV_MEASURES)].iloc[6].isna().all()
    )


def test_an_event_of_hours_has_the_measures_of_a_whole_record():
    x = np.resize(ecg(900, variability=0.05).signal, 9000 * FS)
    events = {"event": ["night", "far"], "start_s": [0, 0], "stop_s": [9000, 1e12]}
    with pytest.warns(UserWarning, match="row 2: the event from 0 to 1e\\+12 s reaches outside"):
        found = jaxecg.analyse(x, FS, events=events)
    night, far = (row for _, row in found.hrv.to_pandas()[-2:].iterrows())
    for name in ("mean_nn_ms", "sdnn_ms", "rmssd_ms", "triangular_index", "vlf_ms2", "hf_ms2"):
        assert night[name] == pytest.approx(found.records[name][0], rel=0.02), name
    assert night[list(HRV_MEASURES)].isna().sum() == 1 and np.isnan(night.sample_entropy)
    assert far[list(HRV_MEASURES)].isna().all()


def test_events_in_a_run(study):
    folder, out, path = study
    write_record(folder / "flat", np.zeros(20 * FS))
    rows = [
        "Record;EVENT;Start_s;Stop_s",
        "7;=rest; 0,5;12,5",
        "flat;01;0;20",
        "7;Übung;10;1.030,5",
    ]
    path.write_text("\r\n".join(rows), "cp1252")
    assert f"{path}, row 4: the event" in cli("run", folder, "-o", out, "--events", path).stderr
    hrv = table(out, "hrv").dropna(subset="event").sort_values("stop_s")
    assert hrv[["record", "event", "start_s", "stop_s"]].to_numpy().tolist() == [
        ["007", "=rest", 0.5, 12.5], ["flat", "01", 0, 20], ["007", "Übung", 10, 1030.5],
    ]  # fmt: skip
    assert hrv.mean_nn_ms.notna().tolist() == [True, False, False]
    path.write_text("\n".join([*rows, "100;rest;10;5", "nobody;rest;0;5"]))
    failed = (summary := jaxecg.run(folder, out, events=path)).failed
    assert "row 5: the event stops before" in failed["100"] and "row 6" in failed["nobody"]
    assert (summary.done, summary.skipped) == (0, 3)
