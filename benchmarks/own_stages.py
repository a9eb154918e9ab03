"""What a trivial stage of a user's adds to the time of a run."""

import shutil
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.databases import repeat_records
from benchmarks.pages import markdown_table, write_block
from benchmarks.records import WORK, headers
from benchmarks.timing import JAXECG, execute, runs_in_turn, spread
from jaxecg.cli.throughput import machine

_STAGES = """
import jaxecg

height = jaxecg.per_beat(
    lambda x: {"pp_mv": x[:, 0].max() - x[:, 0].min()},
    name="height", columns={"pp_mv": "mV"}, before_s=0.1, after_s=0.1,
)
spread = jaxecg.per_window(
    lambda x: {"sd_mv": x[:, 0].std()}, name="spread", columns={"sd_mv": "mV"}, seconds=10
)
"""


def row(database: str, count: int, title: str) -> list[object]:
    with TemporaryDirectory(dir=WORK) as scratch:
        files, shards, out, code = (Path(scratch, x) for x in ("files", "shards", "out", "mine.py"))
        repeat_records(headers(database), count, files)
        execute(*JAXECG, "pack", files, "-o", shards)
        code.write_text(_STAGES)

        def run(*flags: str) -> None:
            execute(*JAXECG, "run", shards, "-o", out, *flags)
            shutil.rmtree(out)

        staged = (partial(run, f"--stage={code}:{name}") for name in ("height", "spread"))
        plain, *others = runs_in_turn(run, *staged)
    added = [f"{spread(other)}, **{min(other) / min(plain) - 1:+.0%}**" for other in others]
    return [title, spread(plain), *added]


if __name__ == "__main__":
    WORK.mkdir(exist_ok=True)
    rows = [row("mitdb", 1994, "1,000 hours"), row("ludb", 20_000, "20,000 ten-second records")]
    table = markdown_table(
        ["`jaxecg run`", "alone, s", "with `per_beat`", "with `per_window`"], rows
    )
    write_block("performance", "own stages", f"{table}\n\nMeasured on {machine()['cpu']}.")
