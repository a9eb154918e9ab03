"""Which twelve-lead ECGs are not fit to measure, and why."""

import numpy as np
import pytest
from helpers import FS
from hypothesis import given
from hypothesis import strategies as st
from test_measurements import EIGHT, FIGURES, assert_true_intervals, made, measured

import jaxecg
from jaxecg.io.leads import STANDARD_LEADS
from jaxecg.methods.measuring.einthoven import DIRECTIONS, FROM_I_AND_II, agreement
from jaxecg.stages.measure.columns import AXES, LEAD_HEIGHTS
from jaxecg.synthetic.twelve_leads import Axes
from training.electrode_examples import with_limbs_exchanged

#: The electrodes of the right arm, the left arm and the left leg, after each exchange.
WIRINGS = {"LA-RA": [1, 0, 2], "RA-LL": [2, 1, 0], "LA-LL": [0, 2, 1]}


def rewired(x, exchange):
    """From the electrodes' potentials."""
    right, left, leg = np.stack([0 * x[:, 0], x[:, 0], x[:, 1]])[WIRINGS[exchange]]
    limbs = [left - right, leg - right, leg - left]
    limbs += [right - (left + leg) / 2, left - (right + leg) / 2, leg - (right + left) / 2]
    return np.column_stack([*limbs, x[:, 6:]])


def changed(lead, change, seconds=10):
    x = made(seconds).signal.copy()
    x[:, STANDARD_LEADS.index(lead)] = change(x[:, STANDARD_LEADS.index(lead)], x)
    return x


def faults(leads):
    return leads.status[~leads.status.isin(["ok", "derived"])].to_dict()


def test_a_sound_ecg_is_acceptable():
    row = measured(made().signal)[0]
    assert row.acceptable and not (row.chest_swapped or row.paced)
    assert (row.reason, row.swapped) == ("", None)


@pytest.mark.parametrize(
    ("lead", "change", "expected"),
    [
        ("V5", lambda own, x: own.clip(max=0.8), {"V5": "clipped"}),
        ("V2", lambda own, x: own.clip(min=-0.6), {"V2": "clipped"}),
        ("II", lambda own, x: own.clip(-0.5, 0.5), {"II": "clipped"}),
        ("V5", lambda own, x: x[:, 7], {"V2": "copied", "V5": "copied"}),
        ("aVF", lambda own, x: x[:, 4], {"aVF": "copied"}),
        ("V1", lambda own, x: x[:, 1] + 0.3, {"V1": "copied"}),
        ("I", lambda own, x: x[:, 9], {"I": "copied"}),
        ("V3", lambda own, x: 1000 * own, {"V3": "misscaled"}),
        ("I", lambda own, x: own / 1000, {"I": "misscaled"}),
        ("V4", lambda own, x: 8 * own, {"V4": "misscaled"}),
        ("II", lambda own, x: 2 * own, {"II": "inconsistent"}),
        ("aVR", lambda own, x: -own, {"aVR": "inconsistent"}),
        ("V6", lambda own, x: 0, {"V6": "flat"}),
    ],
)
def test_a_faulty_lead_is_named_and_spoils_nothing(lead, change, expected):
    row, leads, beat = measured(changed(lead, change))
    assert faults(leads) == expected and row.leads_left_out == ",".join(expected)
    assert not row.acceptable and row.reason.endswith(": " + ",".join(expected))
    assert row.message == row.reason and row.swapped is None
    assert leads.loc[list(expected), list(LEAD_HEIGHTS)].isna().all(axis=None)
    assert np.isnan(beat.signal).any(axis=0).sum() == len(expected)
    sound = measured(made().signal)[0]
    assert row[FIGURES].tolist() == pytest.approx(sound[FIGURES].tolist(), abs=6)


@pytest.mark.parametrize("gain", [1000, 10, 0.001])
def test_a_wrong_unit_leaves_the_intervals_and_takes_the_heights(gain):
    row, leads, beat = measured(gain * made().signal)
    assert set(leads.status) == {"misscaled"} and not row.acceptable and beat is None
    assert "implausible size" in row.reason and leads.r_mv.isna().all()
    assert_true_intervals(row, made())


def test_without_a_unit_only_the_other_leads_tell_a_size():
    assert measured(1000 * made().signal, unit=None)[0].acceptable
    leads = measured(changed("V3", lambda own, x: 1000 * own), unit=None)[1]
    assert faults(leads) == {"V3": "misscaled"}


def test_leads_that_were_computed_from_a_clipped_one_give_no_axis():
    x = changed("I", lambda own, x: own.clip(max=0.4))
    row, leads, _ = measured(x[:, EIGHT], np.array(STANDARD_LEADS)[EIGHT])
    assert set(leads.status.iloc[2:6]) == {"underivable"} and row[list(AXES)].isna().all()
    x[:, :6] = x[:, :2] @ FROM_I_AND_II.T
    assert measured(x)[0][list(AXES)].isna().all()


@pytest.mark.parametrize("share", [0, 0.03])
def test_the_right_arm_on_the_right_leg_leaves_no_lead_ii(share):
    x = made(axes=Axes(60, 80, 70)).signal.copy()
    x[:, :6] = np.c_[-x[:, 2], share * x[:, 1]] @ FROM_I_AND_II.T
    row = measured(x)[0]
    assert row.leads_left_out == "II" and not row.acceptable and row[list(AXES)].isna().all()


def test_one_noisy_lead_and_two_exchanged_names_are_tolerated():
    noise = np.random.default_rng(0).standard_normal((10 * FS, 12))
    for noisy, is_acceptable in (([8], True), ([8, 9], False)):
        row = measured(made().signal + noise * np.isin(range(12), noisy))[0]
        assert row.acceptable == is_acceptable and row.leads_left_out.startswith("V3")
    row, leads, _ = measured(made().signal[:, [0, 1, 2, 3, 5, 4, *range(6, 12)]])
    assert faults(leads) == {"aVL": "inconsistent", "aVF": "inconsistent"} and row.acceptable
    assert row[list(AXES)].tolist() == pytest.approx(Axes(), abs=7)


def test_three_limb_leads_that_disagree_are_all_named():
    row = measured(made().signal[:, :3] * [1, 1, -2], ["I", "II", "III"])[0]
    assert row.reason == "the limb leads contradict Einthoven's law: I,II,III"
    assert not row.acceptable and row[list(AXES)].isna().all()


@given(st.integers(0, 2**32), st.integers(0, 5), st.sampled_from([-1, 0.3, 2]))
def test_einthovens_law_finds_the_one_lead_with_a_wrong_gain(seed, lead, gain):
    x = DIRECTIONS @ np.random.default_rng(seed).standard_normal((2, 60), np.float32)
    assert not agreement(x, np.ones(6, bool)).is_blamed.any()
    x[lead] *= gain
    found = agreement(x, np.ones(6, bool))
    assert np.flatnonzero(found.is_blamed).tolist() == [lead] and found.mismatch < 1e-4


def test_a_peak_at_the_end_and_a_signal_without_noise_are_not_clipped():
    own = made()
    assert (
        faults(
            measured(own.signal[: own.r[-1] - 1] * np.linspace(1, 1.5, own.r[-1] - 1)[:, None])[1]
        )
        == {}
    )
    assert faults(measured(made(noise_mv=0, q=0, s=0).signal[:, 1], "II")[1]) == {}


def test_a_long_record_is_checked_too():
    row, leads, _ = measured(rewired(changed("V5", lambda own, x: own.clip(max=0.8), 60), "LA-RA"))
    assert faults(leads) == {"V5": "clipped"} and row.swapped == "LA-RA"


@pytest.mark.parametrize("exchange", WIRINGS)
def test_training_exchanges_leads_as_the_electrodes_would(exchange):
    x = made().signal
    np.testing.assert_allclose(with_limbs_exchanged(x, exchange), rewired(x, exchange), atol=1e-9)


@pytest.mark.parametrize("exchange", ["LA-RA", "RA-LL"])
@pytest.mark.parametrize("stored", [list(range(12)), EIGHT], ids=["twelve", "eight"])
def test_exchanged_limb_electrodes_cost_the_axes_and_are_not_corrected(exchange, stored):
    x = rewired(made().signal, exchange)
    row, leads, _ = measured(x[:, stored], np.array(STANDARD_LEADS)[stored])
    assert row.swapped == exchange and not row.acceptable and exchange in row.message
    assert row[list(AXES)].isna().all() and faults(leads) == {}
    assert leads.t_mv["I" if exchange == "LA-RA" else "II"] < -0.2
    assert_true_intervals(row, made())


@pytest.mark.parametrize("axes", [Axes(60, 110, 40), Axes(50, -50, 120), Axes(-75, 50, 40)])
def test_an_odd_axis_is_no_exchange(axes):
    row = measured(made(axes=axes).signal)[0]
    assert row.swapped is None and row.qrs_axis_deg == pytest.approx(axes.qrs, abs=7)


def test_a_lead_across_all_three_axes_is_not_misscaled():
    row, leads, _ = measured(made(axes=Axes(60, 58, 55), noise_mv=0.003).signal)
    assert row.acceptable and leads.r_mv["aVL"] < 0.06 and faults(leads) == {}


def test_chest_leads_out_of_order_keep_the_axes():
    row = measured(made().signal[:, [*range(6), 10, 7, 8, 9, 6, 11]])[0]
    assert row.chest_swapped and row.reason == "the chest leads seem to be out of order"
    assert not row.acceptable and row[list(AXES)].tolist() == pytest.approx(Axes(), abs=7)


@pytest.mark.parametrize(("before_r_s", "every"), [(0.08, 1), (0.24, 1), (0.08, 2)])
def test_pacing_spikes_are_seen_and_stray_ones_are_not(before_r_s, every):
    own, rng = made(qrs_s=0.14), np.random.default_rng(0)
    spike, x, stray = (
        np.r_[DIRECTIONS @ [0.5, -0.6], rng.uniform(-1, 1, 6)],
        own.signal.copy(),
        own.signal.copy(),
    )
    x[own.r[::every] - round(before_r_s * FS)] += spike
    stray[rng.integers(len(x), size=len(own.r))] += spike
    row = measured(x)[0]
    assert row.paced and row.acceptable and not measured(stray)[0].paced


@pytest.mark.parametrize("delay_s", [0.15, 0.25, 0.35])
def test_a_long_pr_is_measured(delay_s):
    whole, without_p = made(rate_bpm=50, variability=0), made(rate_bpm=50, variability=0, p=0)
    x = without_p.signal + np.roll(whole.signal - without_p.signal, -round(delay_s * FS), axis=0)
    row, _, beat = measured(x)
    assert row.pr_ms == pytest.approx(160 + 1000 * delay_s, abs=15)
    assert (len(beat.signal) / FS, row.r_s) == pytest.approx((1.24, 0.44), abs=0.01)


@pytest.mark.parametrize("seconds", [10, 60])
def test_the_order_of_the_leads_changes_no_beat(seconds):
    rng = np.random.default_rng(0)
    x = made(seconds, ectopic_share=0.2, noise_mv=0.05).signal
    first, *others = jaxecg.detect_batch([x[:, rng.permutation(12)] for _ in range(4)], FS)
    assert len(first) > seconds and all(np.array_equal(first, own) for own in others)
