"""The command line with units of one record, disturbed as DISTURB says.

`kill:N` and `interrupt:N` strike before the Nth file is published; `limit:N` fills the disk at N
bytes a file; `hold` waits for a line on standard input before the first file is published, and
`pause` does so before it asks for its turn. With LOCKS it is on another node, where file locks are
`local` to that node, or where there are `none`.
"""

import errno
import fcntl
import os
import resource
import signal
import socket
import sys
from itertools import count
from pathlib import Path

from jaxecg.cli import main
from jaxecg.runs import plan
from jaxecg.runs.folder import OutputFolder


def hold():
    print("holding", flush=True)
    sys.stdin.readline()


def lock(*arguments):
    if os.environ["LOCKS"] == "none":
        raise OSError(errno.ENOSYS, "Function not implemented")


if __name__ == "__main__":
    plan._MOST_RECORDS = 1
    kind, _, number = os.environ.get("DISTURB", "").partition(":")
    moves, replace = count(), Path.replace

    def disturbed_replace(self, target):
        move = next(moves)
        if kind in ("kill", "interrupt") and move == int(number):
            os.kill(os.getpid(), signal.SIGKILL if kind == "kill" else signal.SIGINT)
        if kind == "hold" and move == 1:
            hold()
        return replace(self, target)

    def publish(self, *arguments, real=OutputFolder.publish):
        if kind == "pause":
            hold()
        return real(self, *arguments)

    Path.replace, OutputFolder.publish = disturbed_replace, publish
    if "LOCKS" in os.environ:
        socket.gethostname, fcntl.flock, fcntl.lockf = lambda: "another-node", lock, lock
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if kind == "limit":
        resource.setrlimit(resource.RLIMIT_FSIZE, (int(number),) * 2)
    main()
