import numpy as np
import pytest

import desim
from desim.common.progress import silent
from desim.fitting import fit_circulation
from desim.fitting.circulation.draws import circulation_draws
from desim.fitting.circulation.fit import fit_with_posterior
from desim.fitting.circulation.measurements import Measurements
from desim.fitting.circulation.result import circulation_table
from validation.circulation_fit import record
from validation.coverage import recording_of

TRUE = {"model": "typical-af", "r_sar": 0.2, "r_scp": 0.25, "size": 0.8, "step_ms": 2}
"""Vasodilated, with a usual ventricle."""
LEAN = {"rhythm": {"model": "emg"}, "duration_s": 150, "output": {"variables": []}}


@pytest.fixture(scope="module")
def recording():
    person = desim.load_scenario(LEAN | {"circulation": TRUE})
    return recording_of(person, np.random.default_rng(1))


@pytest.fixture(scope="module")
def fit_and_posterior(recording):
    options = {"phase": None, "longest_s": 300, "seed": 0, "mapping": map, "progress": silent}
    return fit_with_posterior(recording, Measurements.of({}), heart="typical-af", **options)


@pytest.fixture(scope="module")
def fit(fit_and_posterior):
    return fit_and_posterior[0]


def test_a_low_pressure_is_not_taken_for_a_failing_heart_and_a_scenario_has_the_fitted_pressure(fit):
    true, fitted = (desim.run(LEAN | {"circulation": one}) for one in (TRUE, circulation_table(fit)))
    for name, share in (("ejection_fraction", 0.2), ("peripheral_systolic_pressure", 0.03)):
        assert fitted[name].mean().item() == pytest.approx(true[name].mean().item(), rel=share)


def test_the_draws_are_as_wide_as_the_fit_says_and_relaxation_as_wide_as_the_population(fit_and_posterior):
    fit, posterior = fit_and_posterior
    draws = circulation_draws(posterior, 60, seed=0)
    names = [name for name in fit["parameter"].values if name in draws[0]]
    drawn = np.log([[draw[name] for name in names] for draw in draws]).std(axis=0)
    said = np.log(fit["estimate_high"] / fit["estimate_low"]).sel(parameter=names).values / 3.29
    assert np.median(drawn / said) == pytest.approx(1, abs=0.1)
    assert said[names.index("relaxation_tau_s")] == pytest.approx(0.25, abs=0.01)


def test_nothing_of_the_unseen_half_reaches_the_prediction(recording, fit):
    """Its pressures are clipped, damped and moved by a beat."""
    late, spoiled = fit["unseen"].values, recording.copy(deep=True)
    high, low = (spoiled[f"{end}_pressure"].values for end in ("systolic", "diastolic"))
    high[late], low[late] = np.roll(np.minimum(high[late], np.median(high)), 1), np.roll(low[late], 1) - 5
    high[-20:] = low[-20:] + 12
    again = fit_circulation(spoiled, heart="typical-af", jobs=1)
    first, second = (
        each["predicted"].sel(pressure="diastolic", predictor="model").values for each in (fit, again)
    )
    assert np.isfinite(first[late]).any() and np.array_equal(first, second, equal_nan=True)


def test_an_unknown_heart_is_refused(recording):
    with pytest.raises(desim.InputError, match="typical-af"):
        fit_circulation(recording, heart="typical")


@pytest.mark.parametrize(("name", "words"), [("v626s", "balloon pump"), ("v479l", "rings")])
def test_a_pump_and_a_ringing_line_are_named(shared, name, words):
    assert words in record(shared, name).attrs["notes"].casefold()
