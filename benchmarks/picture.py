"""The pictures in the README and the manual, from synthetic ECG."""

import numpy as np

import jaxecg
from benchmarks.pages import DOCS
from jaxecg.io.leads import STANDARD_LEADS
from jaxecg.synthetic.ecg import Heart, synthesise
from jaxecg.synthetic.twelve_leads import twelve_leads

FS = 360
#: The minutes of each stretch of the long record, and its heart.
_STRETCHES = (
    (14, Heart(rate_bpm=72, ectopic_share=0.02, atrial_share=0.01)),
    (9, Heart(rate_bpm=76, atrial_share=0.1, run_beats=6)),
    (15, Heart(rate_bpm=105, fibrillation=True)),
    (22, Heart(rate_bpm=62, ectopic_share=0.05, pause_s=2.6)),
)

if __name__ == "__main__":
    made = synthesise(60, FS, Heart(ectopic_share=0.2), noise_mv=0.015, seed=1)
    record = jaxecg.Record(made.signal[:, None], made.fs, ["synthetic"], ["mV"])
    jaxecg.plot(record, start=20, stop=27).savefig(DOCS / "images" / "strip.png", dpi=90)
    hour = np.concatenate([synthesise(60 * n, FS, heart).signal for n, heart in _STRETCHES])
    hour[52 * 60 * FS : 54 * 60 * FS] = np.nan
    jaxecg.plot(hour, FS, overview=True).savefig(DOCS / "images" / "overview.png", dpi=80)
    twelve = twelve_leads(10, FS, Heart(ectopic_share=0.1), seed=1).signal
    figure = jaxecg.plot(twelve, FS, sheet=True, median_beats=True, leads=STANDARD_LEADS, unit="mV")
    figure.savefig(DOCS / "images" / "twelve-leads.png", dpi=70)
