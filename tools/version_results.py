"""Records what this version gives on synthetic ECG, so that a test notices when results change."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import xxhash

import jaxecg
from jaxecg.io.leads import STANDARD_LEADS
from jaxecg.io.weights import SHIPPED, load_weights
from jaxecg.methods.registry import DETECTORS
from jaxecg.synthetic.ecg import Heart, synthesise
from jaxecg.synthetic.twelve_leads import twelve_leads
from jaxecg.version import results_version

RECORDED = Path(__file__).parent.parent / "tests" / "version_results.json"
_FS = 360


def _weights_hashes() -> dict[str, str]:
    """A hash of the arrays of each shipped file."""
    return {
        path.stem: xxhash.xxh3_64_hexdigest(
            b"".join(x.tobytes() for _, x in sorted(load_weights(path.stem).items()))
        )
        for path in sorted(SHIPPED.glob("*.npz"))
    }


def _figures(name: str, table: jaxecg.Table) -> dict[str, float]:
    """The number of rows, the mean of each numeric column, and the count of each label or kind."""
    frame = table.to_pandas()
    figures = {"rows": len(frame), **frame.select_dtypes("number").mean().dropna()}
    for column in frame.columns.intersection(["label", "kind", "status"]):
        figures |= dict(frame[column].value_counts())
    return {f"{name}.{key}": float(f"{value:.7g}") for key, value in figures.items()}


def results() -> dict[str, Any]:
    """The weights' hashes, and figures of every stage and detector."""
    heart = Heart(ectopic_share=0.05, atrial_share=0.05, pause_s=2.5)
    long, strip = synthesise(120, _FS, heart, 0.03, 1).signal, twelve_leads(10, _FS).signal
    holter = jaxecg.analyse(long, _FS, waves=True, hrv=True, unit="mV")
    resting = jaxecg.analyse(strip, _FS, measure=True, leads=STANDARD_LEADS, unit="mV")
    figures = {"denoised": float(np.abs(jaxecg.denoise(long[: 60 * _FS], _FS)).mean())}
    for name in ("records", "beats", "episodes", "hrv", "shapes"):
        figures |= _figures(name, getattr(holter, name))
    for name in ("measurements", "lead_measurements"):
        figures |= _figures(name, getattr(resting, name))
    for method in DETECTORS:
        r = jaxecg.detect(long[: 60 * _FS], _FS, method)
        figures |= {f"{method}.beats": len(r), f"{method}.rr_sd": float(np.diff(r).std())}
    return {"version": results_version(), "weights": _weights_hashes(), "figures": figures}


if __name__ == "__main__":
    if RECORDED.exists() and json.loads(RECORDED.read_text())["version"] == results_version():
        raise SystemExit(f"{results_version()} is recorded already; raise jaxecg/version.py first")
    RECORDED.write_text(json.dumps(results(), indent=1) + "\n")
