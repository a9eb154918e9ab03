"""Each weights file states what made it, and no held-out patient is among its records."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import FS, ecg

from jaxecg.api.waves import _tables
from jaxecg.engine.options import for_one
from jaxecg.engine.signals import array_signal
from jaxecg.io.weights import SHIPPED, load_weights
from training import corpus, provenance, recipes

FOLDERS = {
    name: SHIPPED if held_out is None else corpus.fold_folder(held_out)
    for name, held_out in recipes.HELD_OUT.items()
}


@pytest.mark.parametrize("network", recipes.TRAINERS)
def test_every_set_states_its_commit_seed_recipe_and_records(network):
    for name in FOLDERS.keys() - recipes.LACKS.get(network, ()):
        stated = provenance.read_provenance(FOLDERS[name] / f"{network}.npz")
        assert re.fullmatch("[0-9a-f]{40}", stated["commit"]) and stated["seed"] == recipes.SEED
        assert stated["recipe"] == f"python -m training {network} --only {name}"
        # Neither nstdb's noise nor afdb's intervals are scored.
        records = [
            Path(database, record)
            for database, listed in stated["records"].items()
            for record in listed.split()
            if database not in ("nstdb", "afdb")
        ]
        folds = {str(corpus.fold_of(corpus.patient_of(record))) for record in records}
        assert folds == set("0123") - {name}
        assert name != "shipped" or "reconstructed" not in stated


def test_the_command_writes_the_statement_beside_the_arrays(tmp_path, monkeypatch):
    records = [tmp_path / "mitdb" / str(number) for number in range(100, 112)]
    records[0].parent.mkdir()
    arrays = {"a.w": np.arange(6, dtype=np.float32)}
    monkeypatch.setitem(recipes.TRAINERS, "beats", lambda data: lambda held_out, seed: arrays)
    monkeypatch.setattr(recipes, "RECORDS_READ", set(records))
    monkeypatch.setattr(recipes, "fold_folder", lambda fold: tmp_path / str(fold))
    recipes.train_network("beats", tmp_path, ["2"])
    np.testing.assert_equal(load_weights("beats", tmp_path / "2"), arrays)
    seen = [x.name for x in records if corpus.fold_of(corpus.patient_of(x)) != 2]
    stated = provenance.read_provenance(tmp_path / "2" / "beats.npz")
    assert 0 < len(seen) < len(records) and stated["records"] == {"mitdb": " ".join(seen)}


@pytest.mark.parametrize("column", ["confidence", "t_off"])
def test_a_single_strip_gets_the_weights_of_its_options(column):
    signal, folder = array_signal(ecg(10, noise_mv=0.1).signal, FS, 1, None), corpus.fold_folder(0)

    def found_with(options):
        (table,), _ = _tables([signal], "fusion", options)
        return table[column]

    strip = for_one(signal.waveform)
    direct = found_with(replace(strip, weights=folder))
    in_the_pipeline = found_with(replace(strip, weights=folder, is_one_strip=False))
    np.testing.assert_equal(direct, in_the_pipeline)
    assert not np.array_equal(direct, found_with(strip), equal_nan=True)
