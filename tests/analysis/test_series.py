import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

import desim
from desim import analysis
from desim.results.dataset import assemble


def beats(rr, flag=None, **more):
    rr = np.asarray(rr, float)
    flag = np.zeros(rr.size, np.int8) if flag is None else flag
    return assemble(
        {"beat_time": np.cumsum(rr) - rr, "rr": rr, "flag": flag, "phase": np.full(rr.size, "a")} | more, {}
    )


@pytest.fixture(scope="module")
def af():
    return desim.run("af-2014", overrides={"beats": 1500, "output.variables": []})


def test_sample_entropy_of_white_noise_is_that_of_two_other_libraries():
    assert analysis.sample_entropy(np.random.default_rng(0).normal(size=4000)) == pytest.approx(
        2.19796, abs=1e-5
    )


@given(st.integers(0, 10**6), st.sampled_from([0, 1, 6]))
def test_sample_entropy_equals_its_definition_with_ties_and_breaks(seed, digits):
    rng = np.random.default_rng(seed)
    series = np.where(rng.random(300) < 0.05, np.nan, (3 * rng.normal(size=300)).round(digits))
    templates = np.lib.stride_tricks.sliding_window_view(series, 3)
    templates = templates[np.isfinite(templates).all(axis=1)]
    near = np.abs(templates[:, None] - templates) <= 0.2 * np.nanstd(series)
    twos, threes = (near[..., :length].all(axis=2).sum() - len(templates) for length in (2, 3))
    assert analysis.sample_entropy(series) == pytest.approx(np.log(twos / threes))


def test_the_summary_is_what_xarray_gives(cli):
    run = desim.run("paroxysmal", output="p.nc")
    printed = json.loads(cli("summary", "p.nc", "--json").stdout)
    for phase, part in run[["rr", "stroke_volume", "phase"]].groupby("phase"):
        row = printed["phases"][phase]
        assert row["heart_rate"] == pytest.approx(60 / float(part["rr"].mean()))
        assert row["rmssd"] == pytest.approx(np.sqrt(np.mean(np.diff(part["rr"]) ** 2)))
        assert row["stroke_volume_sd"] == pytest.approx(float(part["stroke_volume"].std(ddof=1)))
        assert row["cardiac_output_mean"] == pytest.approx(
            0.06 * float(part["stroke_volume"].sum() / part["rr"].sum())
        )
    assert printed["phases"]["af"]["p_lv_mean"] == pytest.approx(
        float(run["p_lv"].sel(time=slice(120, 420)).mean()), abs=0.1
    )


def test_autocorrelation_and_spectrum_are_those_of_numpy_and_scipy(af):
    centred = af["rr"].values - af["rr"].values.mean()
    expected = np.correlate(centred, centred, "full")[centred.size - 1 :][:11] / (centred @ centred)
    np.testing.assert_allclose(analysis.autocorrelation(af, lags=10), expected, atol=1e-12)
    np.testing.assert_allclose(
        analysis.spectrum(af), signal.welch(af["rr"].values, 1 / af["rr"].values.mean(), nperseg=256)[1]
    )


def test_sinus_rhythm_is_pink():
    density = analysis.spectrum(desim.run({"beats": 20_000, "rhythm": {}}, engine="compiled"))[2:-1]
    assert np.polyfit(np.log(density["frequency"]), np.log(density), 1)[0] == pytest.approx(-1, abs=0.05)


def test_trends_are_rolling_statistics(af):
    trends = analysis.trends(af, ["stroke_volume"])
    np.testing.assert_allclose(
        trends["stroke_volume_mean"], af["stroke_volume"].rolling(beat=100, center=True).mean()
    )
    assert trends["sample_entropy"][700] == pytest.approx(analysis.sample_entropy(af["rr"].values[600:800]))


def test_nothing_is_paired_across_a_flagged_interval():
    pairs = analysis.poincare(beats([0.8, 0.7, 60, 0.5, 0.6], np.array([0, 0, 1, 0, 0], np.int8)))
    assert list(zip(pairs["current"].values, pairs["following"].values, strict=True)) == [
        (0.8, 0.7),
        (0.5, 0.6),
    ]


def test_a_distribution_has_the_moments_of_scipy(af):
    found = analysis.distribution(af, "stroke_volume")
    assert float((found["density"] * (found["bin_high"] - found["bin_low"])).sum()) == pytest.approx(1)
    assert float(found["skewness"]) == pytest.approx(stats.skew(af["stroke_volume"]))


def test_power_laws(af):
    rr = np.random.default_rng(0).uniform(0.4, 1.2, 100)
    exact = analysis.power_law(beats(rr, stroke_volume=55 * np.roll(rr, 2) ** 0.7), "stroke_volume", lag=2)
    assert [float(exact[name]) for name in ("coefficient", "exponent", "r_squared")] == pytest.approx(
        [55, 0.7, 1]
    )
    assert analysis.power_law(af, "v_rv_ed")["r_squared"] == pytest.approx(0.99, abs=0.01)  # Scarsoglio 2014


def test_phases_are_compared_by_wilcoxon_over_sets():
    population = desim.run(
        "tilt-population", overrides={"ensemble.sets": 12, "ensemble.replicates": 2}, jobs=1
    )
    sets = population["mean_rr"].groupby("set").mean().values
    found = analysis.compare_phases(population).sel(statistic="mean_rr")
    assert found["p_value"].values[1] == pytest.approx(stats.wilcoxon(sets[:, 2], sets[:, 0]).pvalue)


def test_a_wrong_name_gets_the_right_one(af):
    with pytest.raises(desim.InputError, match="Did you mean 'stroke_volume'"):
        analysis.distribution(af, "strok_volume")
