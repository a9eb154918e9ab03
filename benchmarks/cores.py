"""The batch functions on two cores, beside peers that use one."""

import jaxecg
from benchmarks.pages import write_table
from benchmarks.records import cases
from benchmarks.speed import TITLES, race

if __name__ == "__main__":
    mitdb, ludb = cases("mitdb"), cases("ludb", None, waves=True)
    rows = [
        race("`detect_batch`, mitdb", mitdb, jaxecg.detect_batch, "sleepecg", 15),
        race("`detect_batch`, LUDB", ludb, jaxecg.detect_batch, "sleepecg", 15),
        race("`delineate_batch`, a third of LUDB", ludb[::3], jaxecg.delineate_batch, "prominence"),
    ]
    write_table("performance", "both cores", TITLES, rows)
