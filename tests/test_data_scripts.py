"""Downloads from a server on loopback that the test starts."""

import hashlib
import re
import threading
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from data_scripts import download
from data_scripts.__main__ import DATABASES, main

FILES = {"data/1.hea": b"header", "data/1.dat": bytes(range(256)) * 40, "LICENSE.txt": b"ODC-By"}


class Site(BaseHTTPRequestHandler):
    def do_GET(self):
        name, server = self.path.removeprefix("/ludb/1.0.1/"), self.server
        wanted = self.headers["Range"] if server.ranges else None
        start = int(wanted[6:-1]) if wanted else 0
        server.requests.append((name, start))
        if name not in server.files:
            return self.send_error(404)
        if server.busy.get(name):
            self.send_response(429)
            self.send_header("Retry-After", server.busy.pop(name))
            return self.end_headers()
        body = server.files[name][start:]
        self.send_response(206 if start else 200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        return self.wfile.write(body[: server.breaks_after])

    def log_message(self, *_):
        pass


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.setattr(download, "_FIRST_PAUSE_S", 0)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Site) as server:
        sums = "".join(f"{hashlib.sha256(x).hexdigest()} {name}\n" for name, x in FILES.items())
        server.files = FILES | {"SHA256SUMS.txt": sums.encode()}
        server.requests, server.breaks_after, server.ranges = [], None, True
        server.busy = {}
        address = f"http://127.0.0.1:{server.server_port}"
        arguments = ["ludb", "--data", str(tmp_path), "--site", address]
        server.download = lambda: CliRunner().invoke(main, arguments, catch_exceptions=False)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def contents(folder):
    return {path.name: path.read_bytes() for path in (folder / "ludb").iterdir()}


EXPECTED = {name.removeprefix("data/"): content for name, content in FILES.items()}


def test_files_are_laid_out_and_fetched_once(site, tmp_path):
    assert site.download().exit_code == 0
    (tmp_path / "ludb" / "1.hea").write_bytes(b"damaged")
    site.requests.clear()
    assert site.download().exit_code == 0
    assert [name for name, _ in site.requests] == ["SHA256SUMS.txt", "data/1.hea"]
    assert contents(tmp_path) == EXPECTED


@pytest.mark.parametrize("ranges", [True, False])
def test_a_broken_download_goes_on_where_it_stopped(site, tmp_path, ranges):
    site.breaks_after = 1000
    assert "1.dat: the connection broke" in site.download().stderr
    assert "1.dat" not in contents(tmp_path)
    site.breaks_after, site.ranges = None, ranges
    assert site.download().exit_code == 0
    assert site.requests[-1] == ("data/1.dat", 4000 * ranges)
    assert contents(tmp_path) == EXPECTED


@pytest.mark.parametrize("name", ["SHA256SUMS.txt", "data/1.dat"])
@pytest.mark.parametrize("is_date", [False, True])
def test_a_busy_server_gets_the_pause_that_it_asks_for(site, tmp_path, monkeypatch, name, is_date):
    pauses = []
    monkeypatch.setattr(download, "time", SimpleNamespace(sleep=pauses.append, time=lambda: 1e9))
    site.busy[name] = formatdate(1e9 + 120, usegmt=True) if is_date else "120"
    assert site.download().exit_code == 0
    assert pauses == [120] and contents(tmp_path) == EXPECTED


def test_a_pause_of_hours_ends_the_download(site):
    site.busy["data/1.dat"] = "7200"
    assert "1.dat: the server asks for a pause of 120 minutes" in site.download().stderr


def test_a_wrong_or_missing_file_is_reported_and_the_rest_arrives(site, tmp_path):
    site.files["data/1.dat"] = b"something else"
    del site.files["data/1.hea"]
    result = site.download()
    assert result.exit_code == 1
    assert "1.dat: its checksum is wrong" in result.stderr and "404" in result.stderr
    assert list(contents(tmp_path)) == ["LICENSE.txt"]


@pytest.mark.parametrize(
    ("name", "listed", "kept"),
    [
        ("cinc2015", "training/a103l.mat", "a103l.mat"),
        ("cinc2015", "training/v100s.hea", "v100s.hea"),
        ("cinc2015", "training.zip", None),
        ("cinc2017", "training/A08/A08001.mat", "A08001.mat"),
        ("cinc2017", "training/REFERENCE-v3.csv", "REFERENCE-v3.csv"),
        ("cinc2017", "validation/A00/A00001.mat", None),
        ("chapman", "WFDBRecords/01/010/JS00001.hea", "JS00001.hea"),
        ("chapman", "WFDBRecords/01/010/RECORDS", None),
    ],
)
def test_nested_databases_are_laid_out_flat(name, listed, kept):
    found = re.fullmatch(DATABASES[name].wanted, listed)
    assert (found and found[1]) == kept


def test_a_listing_cannot_lead_outside_the_folder(site, tmp_path):
    site.files["SHA256SUMS.txt"] += b"0" * 64 + b" data/..\n"
    assert "would leave the folder" in site.download().stderr
    assert not list(tmp_path.iterdir())
