"""Start-up and compile times."""

import os
import sys
from functools import partial

from benchmarks import peers
from benchmarks.pages import write_machine, write_table
from benchmarks.records import headers
from benchmarks.timing import JAXECG, execute, runs_in_turn, spread

if __name__ == "__main__":
    detect = partial(execute, *JAXECG, "detect", headers("mitdb")[0])
    imports = ("import jax", "import jax, wfdb")
    calls = {
        **{f'`python -c "{own}"`': partial(execute, sys.executable, "-c", own) for own in imports},
        "`jaxecg --help`": partial(execute, *JAXECG, "--help"),
        "`jaxecg detect` on 30 minutes, warm cache": detect,
        "the same, compiling": partial(detect, env=os.environ | {"JAXECG_CACHE": "off"}),
    }
    times = runs_in_turn(*calls.values())
    rows = [
        [name, spread(runs, digits=2), min(runs) / min(times[0])]
        for name, runs in zip(calls, times, strict=True)
    ]
    write_table("performance", "waiting", ["", "seconds", "relative"], rows)
    write_machine("performance", *peers.PACKAGES)
