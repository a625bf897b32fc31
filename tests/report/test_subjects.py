"""A report leads with what its scenario is about."""

import re

import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import desim
from desim.report.figures.style import CAPTIONS
from desim.report.kinds import findings_of, panels_of
from desim.report.subjects import subjects_of

SHORT = {"circulation.step_ms": 2}


@pytest.fixture(scope="module")
def tilt():
    return desim.run("tilt", overrides=SHORT, engine="compiled")


@pytest.fixture(scope="module")
def stenosis():
    return desim.run("tilt", overrides=SHORT | {"circulation.mitral_area_cm2": 1.2}, engine="compiled")


def test_a_stenosis_leads_with_its_gradient_and_its_pressures(stenosis):
    first = findings_of(stenosis)[0]
    assert (
        re.search("mitral gradient.*left atrial pressure.*pulmonary pressure", first) and "RMSSD" not in first
    )
    titles = " ".join(title for title, _ in panels_of(stenosis)[:4]).lower()
    assert all(
        words in titles for words in ("pressures of the left heart", "gradient", "left atrial", "pulmonary")
    )
    assert "RMSSD" not in " ".join(findings_of(desim.run("mitral-stenosis-grades", overrides=SHORT, jobs=1)))


def test_a_comparison_has_six_figures_before_its_more_and_no_caption_gives_orders(tilt, stenosis, tmp_path):
    page = desim.report.write_report(
        {"normal": tilt, "stenosis": stenosis}, tmp_path / "page.html"
    ).read_text("utf-8")
    assert (
        re.sub(r"<details>.*?</details>", "", page, flags=re.DOTALL).count("<figure") == 6
        and ">More: " in page
    )
    assert not re.search(
        r"(?i)\b(look|check|compare)\b", " ".join(re.findall("<figcaption>.*?</figcaption>", page))
    )
    assert "Pressures of the left heart" in [title for title, _ in panels_of(tilt)[:6]]


def test_a_finding_gives_its_baseline_in_round_numbers(tilt):
    assert re.search(
        r"stroke volume falls from 6\d to 5\d mL \(95 % CI of the change 1\d to 1\d\)", findings_of(tilt)[-1]
    )


def test_a_phase_has_one_colour(tilt):
    def colours(ax):
        handles, labels = ax.get_legend_handles_labels()
        return {
            label: to_hex(np.ravel(one.get_color()) if hasattr(one, "get_segments") else one.get_color())
            for one, label in zip(handles, labels, strict=True)
        }

    loops, differences = colours(desim.report.pv_loops(tilt)), colours(desim.report.differences(tilt))
    assert (
        differences.items() < loops.items()
        and colours(desim.report.poincare(tilt, phase="head-up")).items() < loops.items()
    )
    assert [to_hex(line.get_color()) for line in desim.report.tachogram(tilt).lines[:3]] == list(
        loops.values()
    )


def test_a_running_mean_does_not_move_before_its_cause():
    phases = [{"name": "a", "duration_s": 400}, {"name": "b", "duration_s": 400, "rhythm": {"mean_ms": 500}}]
    run = desim.run({"rhythm": {"model": "paced"}, "phase": phases})
    for line in (desim.report.tachogram(run).lines[-1], desim.report.trend(run, "mean_rr").lines[0]):
        time, mean = (np.asarray(values) for values in line.get_data())
        assert np.nanmin(mean[time < 400]) == pytest.approx(800) and np.nanmax(
            mean[time > 455]
        ) == pytest.approx(500)


def test_a_bicycle_test_starts_from_rest_tells_of_an_unmet_load_and_blames_no_valve():
    found = findings_of(desim.run("bicycle-af-beta-blocker", overrides=SHORT, engine="compiled"))
    assert (
        found[0].startswith("rest:")
        and "cannot meet the load" in found[-1]
        and "gradient" not in " ".join(found)
    )


def test_a_recovery_that_is_still_under_way_differs_from_rest():
    phases = [
        {"name": "rest", "duration_s": 120},
        {"name": "load", "duration_s": 120, "exercise": {"met": 6}},
        {"name": "recovery", "duration_s": 300},
    ]
    run = desim.run({"extends": "desim:typical-af.toml", "phase": phases}, overrides=SHORT, engine="compiled")
    assert re.search("recovery, against rest: .*cardiac output rises", " ".join(findings_of(run)))


def test_the_caption_of_the_filling_pressure_has_the_run_s_own_rise():
    run = desim.run("bicycle-preserved-ef", overrides=SHORT, engine="compiled")
    caption = CAPTIONS[desim.report.filling_against_output(run, ax=Figure().subplots())]
    at_rest, at_peak = map(float, re.search(r"from (\d+) to (\d+) mmHg", caption).groups())
    assert at_rest > 15 and at_peak >= 25 and "healthy" not in caption


def test_a_weak_heart_leads_with_its_ejection_fraction_and_a_valve_narrows():
    assert findings_of(desim.run("heart-failure-reduced-ef", overrides=SHORT))[0].startswith(
        "Ejection fraction"
    )
    assert "gradient rises" in findings_of(desim.run("aortic-stenosis-grades", overrides=SHORT, jobs=1))[0]


def test_a_large_change_within_the_noise_is_named_beside_those_beyond_it():
    phases = [
        {"name": "before", "duration_s": 300},
        {"name": "after", "duration_s": 300, "what_if": "beta-blocker"},
    ]
    scenario = {"extends": "desim:typical-af.toml", "av_node": {"mean_rate_bpm": 130}, "phase": phases}
    for seed in (1, 2, 3):
        run = desim.run(scenario, overrides=SHORT, seed=seed, engine="compiled")
        assert "heart rate" in findings_of(run)[-1]


def test_a_phase_of_atrial_ectopy_differs_from_one_without():
    phases = [
        {"name": "quiet", "duration_s": 300},
        {"name": "ectopic", "duration_s": 300, "ectopy": {"atrial_share": 0.15}},
    ]
    run = desim.run({"atria": {"model": "sinus"}, "av_node": {"model": "healthy"}, "phase": phases})
    assert "atrial ectopics rise from 0" in " ".join(findings_of(run))
    change = desim.analysis.differences(run, statistics=["atrial_ectopics"]).squeeze()
    assert change["difference_low"] < 15 < change["difference_high"] < 25


def test_the_flow_of_a_leak_is_not_taken_for_a_narrow_valve():
    assert "gradient" not in findings_of(desim.run("aortic-regurgitation-grades", jobs=1))[0]


def test_one_patient_does_not_set_the_subject_of_a_population():
    def subjects(gradients):
        return subjects_of(xr.Dataset({"mitral_gradient_mean": (("member", "phase"), np.c_[gradients])}))

    assert not subjects([2.0] * 63 + [5.0])
    assert subjects([2.0, 3.0, 3.5, 12.0])  # grades of a stenosis
