"""Settings by which the tests share compiled programs, and spend little time on padding.

Processes that the tests start keep the settings that users get.
"""

from jaxecg.engine import compiler, devices


def apply():
    # A test's few records leave most of a batch empty, and it is computed all the same.
    devices._CPU_TILES = 1
    # No code is optimised here, so a command on one record needs no programs of its own.
    compiler._FEW_SAMPLES = -1
