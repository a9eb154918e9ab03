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
    no_cache = os.environ | {"JAXECG_CACHE": "off"}
    script = "import sys, jaxecg; jaxecg.detect(jaxecg.read(sys.argv[1]).signal[:, 0], 360)"
    calls = {
        **{
            f'`python -c "{module}"`': partial(execute, sys.executable, "-c", module)
            for module in imports
        },
        "`jaxecg --help`": partial(execute, *JAXECG, "--help"),
        "`jaxecg detect` on 30 minutes, warm cache": detect,
        "the same, compiling": partial(detect, env=no_cache),
        "`jaxecg.detect` on it in Python, compiling": partial(
            execute, sys.executable, "-c", script, headers("mitdb")[0], env=no_cache
        ),
    }
    times = runs_in_turn(*calls.values())
    rows = [
        [name, spread(runs, digits=2), min(runs) / min(times[0])]
        for name, runs in zip(calls, times, strict=True)
    ]
    write_table("performance", "waiting", ["", "seconds", "relative"], rows)
    write_machine("performance", *peers.PACKAGES)
