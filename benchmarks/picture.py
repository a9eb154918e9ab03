"""The picture in the README, from synthetic ECG. `make examples` draws those of the manual."""

import jaxecg
from benchmarks.pages import DOCS
from jaxecg.synthetic.ecg import Heart, synthesise

if __name__ == "__main__":
    made = synthesise(60, 360, Heart(ectopic_share=0.2), noise_mv=0.015, seed=1)
    record = jaxecg.Record(made.signal[:, None], made.fs, ["synthetic"], ["mV"])
    jaxecg.plot(record, start=20, stop=27).savefig(DOCS / "images" / "strip.png", dpi=90)
