import os
import shutil
import sys
from html.parser import HTMLParser

import numpy as np
import pytest
from helpers import FS, METHODS, cli, ecg, in_new_process, write_database, write_record

import jaxecg

MARKUP = "<img src=x onerror=alert(1)>&amp;"


def marked(figure, label):
    return [
        x for line in figure.axes[0].lines if line.get_label() == label for x in line.get_xdata()
    ]


def test_a_strip_marks_beats_waves_misses_and_gaps():
    made = ecg(120)
    x = made.signal.copy()
    x[68 * FS : 69 * FS] = np.nan
    r = made.r[(made.r > 60 * FS) & (made.r < 70 * FS)]
    reference = [*np.setdiff1d(made.r[np.isfinite(x[made.r])], r[2]), r[4] + 150]
    figure = jaxecg.plot(x, FS, start=60, reference=reference)
    assert figure.axes[0].get_xlim() == (60, 70)
    assert marked(figure, "false") == pytest.approx([r[2] / FS], abs=0.01)
    assert marked(figure, "missed") == [(r[4] + 150) / FS]
    legend = {text.get_text() for text in figure.axes[0].get_legend().texts}
    assert legend >= {"P", "QRS", "T", "beat", "unusable"}


@pytest.mark.parametrize("method", METHODS)
def test_stages_are_drawn_in_step_with_the_signal(method):
    made = ecg(4, rate_bpm=30, variability=0)
    figure = jaxecg.plot(made.signal, FS, method, stages=True, waves=False)
    assert len(figure.axes) >= 3
    for axes in figure.axes[1:]:
        time, values = axes.lines[0].get_data()
        peak = time[np.argmax(np.abs(values - np.median(values)))]
        assert np.abs(made.r / FS - peak).min() < 0.04, axes.get_title("left")


def test_the_plot_command(tmp_path):
    path = write_record(tmp_path / "r", np.stack([ecg(20).signal] * 2, axis=1), names=["II", "V1"])
    cli("plot", path, "-o", tmp_path / "a.png", "--lead", "all", "--start", 2, "--stop", 5)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert "20 s" in cli("plot", path, "-o", tmp_path / "b.png", "--start", 99, code=2).stderr


def test_a_missing_extra_names_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(jaxecg.JaxEcgError, match=r'pip install "jaxecg\[plot\]"'):
        jaxecg.plot(ecg().signal, FS)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.text = [], set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes |= {name for name, _ in attributes}

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    write_database(folder / "in")
    for name in ("r1", "r2"):
        os.truncate(folder / "in" / f"{name}.dat", 100 * int(name[1]))
    np.save(folder / "in" / f"{MARKUP}.npy", ecg(20, noise_mv=0.15).signal)
    jaxecg.run(folder / "in", folder / "out", fs=FS)
    cli("report", folder / "out", "-o", folder / "report.html")
    return folder / "report.html"


def assert_inert(html):
    page = Page(html)
    assert MARKUP in page.text
    assert not {"img", "script", "link"} & set(page.tags) and not {"src", "href"} & page.attributes
    return page


def test_the_report_groups_failures_and_keeps_markup_as_text(report):
    page = assert_inert(report.read_text())
    # One row under the titles holds both failures.
    assert page.tags.count("tr") == 2 and "truncated" in page.text
    assert report.read_text().count('<svg class="strip"') == 3


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on the PATH")
def test_the_report_in_a_browser(report, tmp_path):
    flags = [
        "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
        "--disable-background-networking", "--disable-component-update",
        f"--user-data-dir={tmp_path}", *(["--no-sandbox"] if os.geteuid() == 0 else []),
    ]  # fmt: skip
    assert_inert(in_new_process("chromium", *flags, "--dump-dom", report.as_uri()).stdout)
