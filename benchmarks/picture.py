"""The manual's pictures of jaxecg's plots, from synthetic ECG."""

from pathlib import Path
from tempfile import TemporaryDirectory

import jaxecg
from benchmarks.pages import DOCS
from jaxecg.synthetic.database import write_holters, write_resting_ecgs
from jaxecg.synthetic.ecg import Heart, synthesise

if __name__ == "__main__":
    images = DOCS / "images"
    made = synthesise(60, 360, Heart(ectopic_share=0.2), noise_mv=0.015, seed=1)
    record = jaxecg.Record(made.signal[:, None], made.fs, ["synthetic"], ["mV"])
    jaxecg.plot(record, start=20, stop=27).savefig(images / "strip.png", dpi=90)
    with TemporaryDirectory() as name:
        folder, results = Path(name, "records"), Path(name, "results")
        write_holters(folder)
        write_resting_ecgs(folder)
        jaxecg.run(folder / "holter3", results, lead="all", rhythm=True, metadata=True)
        overview = jaxecg.plot(results, record="holter3", overview=True)
        overview.savefig(images / "overview.png", dpi=80)
        sheet = jaxecg.plot(jaxecg.read(folder / "ecg02"), sheet=True, median_beats=True)
        sheet.savefig(images / "twelve-leads.png", dpi=70)
