"""Compiled programs on disk: found again without tracing, and never for other code."""

import os
import pickle
import stat
import sys
import threading
import zlib
from functools import partial

import jax
import numpy as np
import pytest
from helpers import COMMAND, bound_by_permissions, ecg, in_new_process, write_record

from jaxecg.dsp.windows import shift
from jaxecg.engine import compiler, program_cache
from jaxecg.engine.notice import COMPILING, noticing, warn_once

X = np.arange(1, 5, dtype=np.float32)
CACHE_FOLDER = program_cache.cache_folder.__wrapped__
ENTRIES = f"*{program_cache.SUFFIX}"


@pytest.fixture
def afresh(tmp_path, monkeypatch):
    """Calls a function as a new process would, and says whether that had to compile."""
    monkeypatch.setattr(program_cache, "cache_folder", lambda: tmp_path)
    warn_once.cache_clear()
    compiles = []
    monkeypatch.setattr(compiler, "say_compiling", lambda: compiles.append(True))

    def call(function, x=X):
        monkeypatch.setattr(compiler, "_programs", {})
        compiles.clear()
        result = compiler.compiled("shift", function, jax.devices()[0], x)(x)
        return result.tolist(), bool(compiles)

    return call


def test_a_command_says_that_it_compiles_and_the_next_traces_nothing(tmp_path):
    path, cache = write_record(tmp_path / "r", ecg(20).signal), tmp_path / "cache"
    env = os.environ | {"JAXECG_CACHE": str(cache), "JAX_LOG_COMPILES": "1"}
    first, second = (in_new_process(*COMMAND, "detect", path, env=env) for _ in range(2))
    assert first.stderr.count(COMPILING) == 1 and "Finished tracing" in first.stderr
    assert COMPILING not in second.stderr and "Finished tracing" not in second.stderr
    assert second.stdout == first.stdout and len(first.stdout.splitlines()) > 20
    assert list(cache.glob(ENTRIES)) and stat.S_IMODE(cache.stat().st_mode) == 0o700


def test_every_stage_is_kept(tmp_path):
    np.save(tmp_path / "x.npy", ecg(60).signal)
    script = (
        "import jaxecg, numpy; from jaxecg.engine import notice; notice.want_notice(True)\n"
        "x = numpy.load('x.npy'); x[5000:5100] = numpy.nan; jaxecg.denoise(x, 360)\n"
        "jaxecg.analyse(x, 360, waves=True, hrv=True, measure=True)"
    )
    runs = [in_new_process(sys.executable, "-c", script, cwd=tmp_path) for _ in range(2)]
    assert COMPILING not in runs[1].stderr


def test_a_program_is_found_by_its_settings_and_shapes(afresh):
    assert afresh(partial(shift, by=1)) == ([0, 1, 2, 3], True)
    assert afresh(partial(shift, by=1)) == ([0, 1, 2, 3], False)
    assert afresh(partial(shift, by=2)) == ([0, 0, 1, 2], True)
    assert afresh(partial(shift, by=1), X[:3]) == ([0, 1, 2], True)
    with jax.enable_x64():
        assert afresh(partial(shift, by=1)) == ([0, 1, 2, 3], True)


def test_unoptimised_code_serves_only_little_work(afresh, monkeypatch):
    monkeypatch.setattr(compiler, "_FEW_SAMPLES", 10**6)
    with compiler.for_only(1000):
        assert afresh(partial(shift, by=1)) == ([0, 1, 2, 3], True)
        assert afresh(partial(shift, by=1)) == ([0, 1, 2, 3], False)
    assert afresh(partial(shift, by=1)) == ([0, 1, 2, 3], True)
    with compiler.for_only(10**8):
        assert afresh(partial(shift, by=1)) == ([0, 1, 2, 3], False)


def test_a_closure_is_not_kept_since_its_name_does_not_tell_what_it_does(afresh):
    assert [afresh(lambda x, k=k: k * x)[0][0] for k in (2, 3)] == [2, 3]


@pytest.mark.parametrize(
    "change", [("_AT_IMPORT", ("other", "code")), ("_processor", lambda: "flags: sse2")]
)
def test_other_code_or_another_processor_compiles_anew(afresh, monkeypatch, change):
    afresh(partial(shift, by=1))
    monkeypatch.setattr(program_cache, *change)
    assert afresh(partial(shift, by=1))[1]


def test_nothing_is_kept_while_the_code_is_being_replaced(afresh, monkeypatch, tmp_path):
    monkeypatch.setattr(program_cache, "code_digest", lambda: "newer")
    assert afresh(partial(shift, by=1)) == ([0, 1, 2, 3], True)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "damage", [lambda x: b"", lambda x: x[: len(x) // 2], lambda x: x[:900] + b"\0\0" + x[902:]]
)
def test_a_damaged_entry_heals(afresh, tmp_path, damage):
    afresh(partial(shift, by=1))
    (entry,) = tmp_path.glob(ENTRIES)
    afresh(partial(shift, by=2))
    size = entry.stat().st_size
    entry.write_bytes(damage(entry.read_bytes()))
    assert [afresh(partial(shift, by=1)) for _ in range(2)] == [
        ([0, 1, 2, 3], True),
        ([0, 1, 2, 3], False),
    ]
    assert entry.stat().st_size > 0.9 * size
    assert afresh(partial(shift, by=2)) == ([0, 0, 1, 2], False)


def test_a_process_waits_for_the_one_that_compiles(afresh, tmp_path):
    afresh(partial(shift, by=1))
    (entry,) = tmp_path.glob(ENTRIES)
    aside, results = entry.rename(tmp_path / "aside"), []
    waiting = threading.Thread(target=lambda: results.append(afresh(partial(shift, by=1))))
    with program_cache.alone_at(entry):
        waiting.start()
        waiting.join(1)
        aside.rename(entry)
    waiting.join()
    assert results == [([0, 1, 2, 3], False)]


def test_a_suspended_process_holds_up_nobody_for_ever(afresh, tmp_path, monkeypatch):
    afresh(partial(shift, by=1))
    (entry,) = tmp_path.glob(ENTRIES)
    entry.unlink()
    monkeypatch.setattr(program_cache, "_PATIENCE_S", 0.1)
    with program_cache.alone_at(entry):
        assert afresh(partial(shift, by=1)) == ([0, 1, 2, 3], True)


def test_the_programs_used_longest_ago_make_room(afresh, tmp_path, monkeypatch):
    (tmp_path / "notes.txt").write_text("mine")
    for by in (1, 2):
        afresh(partial(shift, by=by))
    size = sum(entry.stat().st_size for entry in tmp_path.glob(ENTRIES))
    for entry in tmp_path.iterdir():
        os.utime(entry, (0, 0))
    monkeypatch.setattr(program_cache, "_MOST_BYTES", 1.25 * size)
    assert [afresh(partial(shift, by=by))[1] for by in (1, 3, 1, 2)] == [False, True, False, True]
    assert (tmp_path / "notes.txt").exists()


def test_a_cache_that_others_can_write_is_not_used(tmp_path, monkeypatch):
    tmp_path.chmod(0o777)
    monkeypatch.setenv("JAXECG_CACHE", str(tmp_path))
    with pytest.warns(UserWarning, match="chmod 700"):
        assert CACHE_FOLDER() is None


@pytest.mark.parametrize("library", ["scipy", "PyWavelets"])
def test_another_library_of_filters_compiles_anew(afresh, monkeypatch, library):
    afresh(partial(shift, by=1))
    real, uncached = program_cache.metadata.version, program_cache._filter_libraries.__wrapped__
    monkeypatch.setattr(program_cache, "_filter_libraries", uncached)
    assert not afresh(partial(shift, by=1))[1]
    monkeypatch.setattr(program_cache.metadata, "version", lambda x: real(x) + "1" * (x == library))
    assert afresh(partial(shift, by=1))[1]


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


def give_away(entry):
    if os.geteuid():
        pytest.skip("only root can give a file away")
    os.chown(entry, 12345, 12345)


def link_to_elsewhere(entry):
    entry.symlink_to(entry.rename(entry.with_name("elsewhere")))


@pytest.mark.parametrize(
    "expose", [lambda x: x.chmod(0o666), lambda x: x.chmod(0o660), give_away, link_to_elsewhere]
)
def test_an_entry_that_others_can_write_is_never_unpickled(afresh, tmp_path, recwarn, expose):
    afresh(partial(shift, by=1))
    (entry,) = tmp_path.glob(ENTRIES)
    entry.write_bytes(zlib.compress(pickle.dumps(Trap(tmp_path / "sprung"))))
    expose(entry)
    assert [afresh(partial(shift, by=1))[1] for _ in range(2)] == [True, False]
    assert not (tmp_path / "sprung").exists() and stat.S_IMODE(entry.lstat().st_mode) == 0o600
    said = sum("others can write" in str(warning.message) for warning in recwarn)
    assert said == (expose is not link_to_elsewhere)


def test_a_read_only_cache_is_read(afresh, tmp_path, monkeypatch):
    afresh(partial(shift, by=1))
    before = list(tmp_path.iterdir())
    monkeypatch.setenv("JAXECG_CACHE", str(tmp_path))
    monkeypatch.setattr(program_cache, "cache_folder", CACHE_FOLDER)
    before[0].chmod(0o444), tmp_path.chmod(0o555)
    with bound_by_permissions():
        assert [afresh(partial(shift, by=by))[1] for by in (1, 2, 2)] == [False, True, True]
    assert list(tmp_path.iterdir()) == before


def test_the_cache_may_be_named_from_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("JAXECG_CACHE", "~/compiled")
    assert CACHE_FOLDER() == tmp_path / "compiled"


def test_a_jax_that_cannot_save_programs_only_compiles_more(tmp_path):
    script = (
        "import sys; sys.modules['jax.experimental.serialize_executable'] = None\n"
        "import jax, numpy; from jaxecg.dsp.windows import shift; from functools import partial\n"
        "from jaxecg.engine.compiler import compiled; x = numpy.ones(2, 'f')\n"
        "for by in (1, 2): print(compiled('s', partial(shift, by=by), jax.devices()[0], x)(x))"
    )
    env = os.environ | {"JAXECG_CACHE": str(tmp_path)}
    done = in_new_process(sys.executable, "-c", script, env=env)
    assert done.stdout == "[0. 1.]\n[0. 0.]\n"
    assert done.stderr.count("cannot save or load compiled code") == 1


@pytest.mark.parametrize("bad", [{"xla_no_such_option": 1}, {"xla_cpu_scheduler_type": "NONSENSE"}])
def test_only_the_option_that_xla_rejects_is_dropped(afresh, monkeypatch, bad):
    good = {name: value for name, value in compiler.CPU_OPTIONS.items() if name not in bad}
    monkeypatch.setattr(compiler, "CPU_OPTIONS", good | bad)
    used, real = [], jax.stages.Lowered.compile
    monkeypatch.setattr(jax.stages.Lowered, "compile", lambda x, y: used.append(y) or real(x, y))
    with pytest.warns(UserWarning, match=f"rejects the option {next(iter(bad))}"):
        assert afresh(partial(shift, by=1)) == ([0, 1, 2, 3], True)
    assert used[-1] == good


@pytest.mark.filterwarnings("error::UserWarning")
def test_this_xla_takes_every_option_that_matters_for_speed(afresh, monkeypatch):
    monkeypatch.setitem(compiler._UNOPTIMISED_OPTIONS, "xla_no_such_shortcut", 1)
    monkeypatch.setattr(compiler, "_skips_optimising", True)
    assert afresh(partial(shift, by=1)) == ([0, 1, 2, 3], True)


@pytest.mark.parametrize("wanted", [False, True])
def test_compiling_is_mentioned_once_or_not_at_all(capsys, wanted):
    with noticing(wanted):
        for k in (2, 3):
            compiler.compiled("times", lambda x, k=k: k * x, jax.devices()[0], X)
    assert capsys.readouterr().err.count(COMPILING) == wanted
