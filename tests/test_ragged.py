"""Work on all records at once, against a plain loop over the records."""

import numpy as np
import pandas as pd
from helpers import FS, ecg
from hypothesis import given
from hypothesis import strategies as st

import jaxecg
from jaxecg.engine.ragged import Ragged

values = st.one_of(st.just(np.nan), st.floats(-100, 100))


@given(st.lists(st.lists(values, max_size=5), max_size=5))
def test_statistics_equal_those_of_each_group(groups):
    rows, x = Ragged(list(map(len, groups))), np.array([v for own in groups for v in own], float)
    alone = [pd.Series(own, dtype=float) for own in groups]
    np.testing.assert_allclose(rows.means(x), [own.mean() for own in alone], atol=1e-9)
    np.testing.assert_allclose(rows.medians(x), [own.dropna().median() for own in alone], atol=1e-9)
    np.testing.assert_array_equal(rows.known(x), [own.count() for own in alone])
    running = [v for own in alone for v in own.rolling(3, min_periods=1, center=True).mean()]
    np.testing.assert_allclose(rows.running_means(x, 1), running, atol=1e-9)
    np.testing.assert_array_equal(rows.starts[rows.owner] + rows.places(), np.arange(len(x)))
    for span, own in zip(rows.spans(), groups, strict=True):
        np.testing.assert_array_equal(x[span], own)


def test_records_with_different_numbers_of_leads_share_a_batch():
    one, other = ecg(10).signal, ecg(10, qrs_s=0.11).signal
    noise = np.random.default_rng(0).standard_normal(len(one))
    records = [np.c_[one, other], np.zeros((900, 2)), -one[500:], np.c_[noise, other, 2 * one]]
    tables = jaxecg.delineate_batch(records, FS, unit="mV")
    assert [len(table.leads) for table in tables] == [2, 2, 0, 3]
    for table, x in zip(tables, records, strict=True):
        alone = jaxecg.delineate(x, FS, unit="mV")
        for found, expected in zip((table, *table.leads), (alone, *alone.leads), strict=True):
            pd.testing.assert_frame_equal(found.to_pandas(), expected.to_pandas(), atol=1e-3)
