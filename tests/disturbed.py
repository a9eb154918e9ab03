"""The command line with units of one record, disturbed as DISTURB says.

`kill:N` and `interrupt:N` strike before the Nth file is published; `limit:N` fills the disk at N
bytes a file; `hold` waits for a line on standard input before the first file is published.
"""

import os
import resource
import signal
import sys
from itertools import count
from pathlib import Path

from jaxecg.cli import main
from jaxecg.runs import plan

if __name__ == "__main__":
    plan._MOST_RECORDS = 1
    kind, _, number = os.environ.get("DISTURB", "").partition(":")
    moves, replace = count(), Path.replace

    def disturbed_replace(self, target):
        move = next(moves)
        if kind in ("kill", "interrupt") and move == int(number):
            os.kill(os.getpid(), signal.SIGKILL if kind == "kill" else signal.SIGINT)
        if kind == "hold" and move == 1:
            print("holding", flush=True)
            sys.stdin.readline()
        return replace(self, target)

    Path.replace = disturbed_replace
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if kind == "limit":
        resource.setrlimit(resource.RLIMIT_FSIZE, (int(number),) * 2)
    main()
