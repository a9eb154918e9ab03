"""Start-up and compile times."""

import os
import sys
from functools import partial

from benchmarks import peers
from benchmarks.pages import write_machine, write_table
from benchmarks.records import headers
from benchmarks.timing import JAXECG, execute, time_alternately

if __name__ == "__main__":
    detect = partial(execute, *JAXECG, "detect", headers("mitdb")[0])
    calls = {
        '`python -c "import jax, wfdb"`': partial(
            execute, sys.executable, "-c", "import jax, wfdb"
        ),
        "`jaxecg --help`": partial(execute, *JAXECG, "--help"),
        "`jaxecg detect` on 30 minutes, warm cache": detect,
        "the same, compiling": partial(detect, env=os.environ | {"JAXECG_CACHE": "off"}),
    }
    times = time_alternately(*calls.values(), turns=5)
    rows = [[name, time, time / times[0]] for name, time in zip(calls, times, strict=True)]
    write_table("performance", "waiting", ["", "seconds", "relative"], rows)
    write_machine("performance", *peers.PACKAGES)
