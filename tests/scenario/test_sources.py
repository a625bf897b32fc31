import numpy as np
import pytest
from scipy import signal, stats

import desim
from desim.scenario import noise


def rr_ms(beats=20_000, **rhythm):
    return 1000 * desim.run({"beats": beats, "rhythm": rhythm}, engine="compiled")["rr"].values


def test_pearson4_has_its_known_quantiles_and_moments():
    rng = np.random.default_rng(1)
    z = np.concatenate([noise.pearson4(rng, 1, 6) for _ in range(1000)])
    for share, quantile in ((0.01, -1.88936), (0.5, -0.11780), (0.99, 3.03017)):
        assert stats.binomtest(int((z < quantile).sum()), z.size, share).pvalue > 0.001
    assert (z.mean(), z.std(), stats.skew(z)) == pytest.approx((0, 1, 1), abs=0.02)


def test_poisson_intervals_are_exponential():
    run = desim.run({"duration_s": 2000, "atria": {"model": "poisson", "mean_ms": 170}}, engine="compiled")
    assert stats.kstest(np.diff(run["atrial_time"]), "expon", (0, 0.170)).pvalue > 0.01


def test_sinus_rhythm_is_pink_with_the_asked_spread():
    rr = rr_ms(model="sinus", mean_ms=900, sd_ms=45)
    frequency, power = signal.welch(rr, nperseg=2048)
    assert (rr.mean(), rr.std()) == pytest.approx((900, 45))
    assert np.polyfit(np.log(frequency[2:-1]), np.log(power[2:-1]), 1)[0] == pytest.approx(-1, abs=0.05)


def test_emg_follows_equation_1_however_it_is_given():
    parts = rr_ms(model="emg", gaussian_mean_ms=500, gaussian_sd_ms=50, rate_hz=5)
    assert stats.kstest(parts, "exponnorm", (200 / 50, 500, 50)).statistic < 0.015
    assert rr_ms(model="emg", mean_ms=700, sd_ms=np.hypot(50, 200), rate_hz=5) == pytest.approx(parts)


def test_emg_refuses_a_spread_below_its_exponential_part():
    with pytest.raises(desim.InputError, match="rate_hz above 10"):
        rr_ms(model="emg", sd_ms=100)


def test_a_ramp_moves_linearly_from_the_phase_before():
    phases = [
        {"name": "slow", "duration_s": 10, "rhythm": {"mean_ms": 1000}},
        {"name": "fast", "duration_s": 40, "ramp_s": 20, "rhythm": {"mean_ms": 500}},
    ]
    run = desim.run({"rhythm": {"model": "paced"}, "phase": phases})
    assert run["rr"].values == pytest.approx(np.interp(run["beat_time"], [10, 30], [1, 0.5]), abs=0.0013)
    assert (run["phase"] == "slow").sum() == 10
