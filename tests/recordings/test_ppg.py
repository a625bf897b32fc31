"""The PPG: alone, and beside an ECG."""

import numpy as np
import pytest

import desim
from desim.fitting.results import fit_result
from desim.recordings.signals.conditioning import band_filter
from desim.report.kinds import findings_of, json_data_of
from tests.recordings.made_up import RATE_HZ, af_rr, signals, sinus_rr, write

RR = np.maximum(af_rr(70, 0.8), 0.5)


@pytest.fixture(autouse=True)
def _in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", ["PPG", "Pleth (a.u.)", "finger_ppg_ir"])
def test_a_channel_named_as_a_ppg_gives_pulse_intervals_and_amplitudes(name):
    recording = desim.read_recording(write(signals(RR)[["time_s", "PPG"]].rename(columns={"PPG": name})))
    assert recording["rr"].values == pytest.approx(RR, abs=0.01)
    assert float(recording["ppg_amplitude"].median()) == pytest.approx(2, rel=0.15)
    assert recording["fibrillating"].all()
    assert "pulse_pressure" not in recording
    assert "not RR intervals" in recording.attrs["notes"]
    assert any("not RR intervals" in finding for finding in findings_of(recording))


@pytest.mark.parametrize("gain", [1e-3, -5000])
def test_a_bare_ppg_needs_its_kind_and_may_be_upside_down(gain):
    np.savetxt("bare.txt", gain * (signals(RR)["PPG"] - 10))
    with pytest.raises(desim.InputError, match="--kind ppg"):
        desim.read_recording("bare.txt")
    recording = desim.read_recording("bare.txt", kind="ppg", rate_hz=RATE_HZ)
    assert recording["rr"].values == pytest.approx(RR, abs=0.01)


def test_a_watch_at_25_hz():
    recording = desim.read_recording(write(signals(RR)[["time_s", "PPG"]][::5]))
    assert recording["rr"].values == pytest.approx(RR, abs=0.015)


def test_noise_gives_no_pulses_and_no_af():
    table = signals(sinus_rr(200))[["time_s", "PPG"]]
    noise = np.random.default_rng(0).normal(0, 0.3, len(table)).cumsum()
    with pytest.raises(desim.InputError, match="no pulses"):
        desim.read_recording(write(table.assign(PPG=noise)))
    table.loc[5000:12_000, "PPG"] = noise[5000:12_001]
    recording = desim.read_recording(write(table))
    assert not recording["fibrillating"].any()
    assert recording["rr"].where(recording["flag"] == 0).max() < 0.9


def weak_ppg(rr, seed):
    """Write a PPG whose pulses are all misshapen by noise."""
    table = signals(rr)[["time_s", "PPG"]]
    noise = band_filter(np.random.default_rng(seed).standard_normal(len(table)), RATE_HZ, 3, 10)
    return write(table.assign(PPG=table["PPG"] + 0.4 * noise / noise.std()))


@pytest.mark.parametrize("seed", range(3))
def test_a_weak_pulse_is_read_only_if_it_is_steady_throughout(seed):
    steady = sinus_rr(300)
    recording = desim.read_recording(weak_ppg(steady, seed))
    assert float(recording["rr"].median()) == pytest.approx(np.median(steady), rel=0.02)
    assert not recording["fibrillating"].any()
    assert "weak" in recording.attrs["notes"]
    for with_af in (RR, np.concatenate([steady, RR, steady])):
        with pytest.raises(desim.InputError, match="no pulses"):
            desim.read_recording(weak_ppg(with_af, seed))


def test_the_pulse_deficit_counts_the_beats_without_a_pulse():
    has_pulse = np.arange(71) % 10 != 5
    recording = desim.read_recording(write(signals(RR, has_pulse=has_pulse).drop(columns="ABP (mmHg)")))
    assert np.flatnonzero(recording["ppg_pulse_missing"] == 1).tolist() == np.flatnonzero(~has_pulse).tolist()
    deficit = json_data_of(recording)["ppg_pulse_deficit"]
    assert deficit["per_minute"] == pytest.approx(7 * 60 / RR.sum(), rel=0.05)
    assert "beat_source" not in recording.attrs
    assert desim.read_recording("table.csv", kind="ppg").sizes["beat"] == 63


def test_the_ppg_of_someone_else_gives_no_deficit():
    table = signals(RR)
    table["PPG"] = signals(sinus_rr(80))["PPG"]
    assert "ppg_pulse_missing" not in desim.read_recording(write(table))


@pytest.mark.parametrize("name", ["out.hea", "out.edf"])
def test_an_exported_ppg_is_still_one(name):
    desim.export(write(signals(RR)), name, kind="ppg")
    for options in ({}, {"kind": "ppg", "column": 1}):
        recording = desim.read_recording(name, **options)
        assert recording.attrs["beat_source"] == "ppg"
        assert recording["rr"].values == pytest.approx(RR, abs=0.02)


def test_a_fit_to_pulse_intervals_is_doubted():
    recording = desim.read_recording(write(signals(RR)), kind="ppg")
    fit = fit_result("av-node", recording, {}, {}, seed=0, doubts=[], grounds="It fits.")
    assert fit.attrs["reason_codes"] == "pulse-intervals"


def test_real_ppgs_are_told_right_or_refused(shared):
    refused = []
    for header in sorted((shared / "people/mimic_perform").glob("*.hea")):
        try:
            share = float(desim.read_recording(header, kind="ppg")["fibrillating"].mean())
        except desim.InputError:
            refused.append(header.stem)
        else:
            assert (share > 0.5) == ("non_af" not in header.stem), header.stem
    assert refused == ["mimic_perform_non_af_012"]  # it is all movement
