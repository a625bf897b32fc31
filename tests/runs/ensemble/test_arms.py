"""Studies: arms, doses, titration, settling, criteria for inclusion, and their table."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import signal, stats

import desim
from desim.analysis import arm_differences, summary
from desim.report.kinds import findings_of
from desim.runs.ensemble.members import member_scenario

SLOWING = {"intervention": "slowing", "heart_rate": 0.8}
RHYTHM_ALONE = {
    "av_node": {"model": "typical-af", "mean_rate_bpm": 100},
    "duration_s": 300,
    "ensemble": {"sets": 8, "keep": [], "draw": {"av_node.mean_rate_bpm": [70, 150]}},
}
TITRATED = RHYTHM_ALONE | {
    "arm": [
        {"name": "none"},
        {"name": "lenient", "what_if": [SLOWING], "target_rate_bpm": 110},
        {"name": "strict", "what_if": [SLOWING], "target_rate_bpm": 80},
    ]
}
POPULATION = {"extends": "desim:af-population.toml", "warmup_beats": 20}


class Peak:
    variables = {"peak": desim.Variable("mmHg", "highest ventricular pressure", label="Peak")}  # noqa: RUF012

    def advance(self, beat):
        return {"peak": beat.waves["p_lv"].max()}


@pytest.fixture(scope="module")
def titrated():
    return desim.run(TITRATED, jobs=1)


@pytest.fixture(scope="module")
def both_hearts():
    arms = [{"name": "none"}, {"name": "paced", "what_if": "ablate-and-pace"}, {"name": "=<b>$x$"}]
    ensemble = {"sets": 5, "grid": {"circulation.model": ["af-patient", "typical-af"]}}
    phases = [{"name": "rest", "duration_s": 20}]
    return desim.run(
        POPULATION | {"arm": arms, "ensemble": ensemble, "phase": phases}, jobs=1, parts=[Peak()]
    )


def in_arm(study, arm, name):
    return study[name].isel(member=study["arm"].values == arm).values.ravel()


@pytest.mark.parametrize(("arm", "target"), [("lenient", 110), ("strict", 80)])
def test_each_patient_gets_the_dose_that_the_drug_s_law_gives(titrated, arm, target):
    untreated = in_arm(titrated, "none", "av_node.mean_rate_bpm")
    needed = np.log(target / untreated) / np.log(0.8)
    assert in_arm(titrated, arm, "dose") == pytest.approx(np.clip(needed, 0, 2), abs=0.25)
    reached = in_arm(titrated, arm, "reached_target")
    assert (reached == (needed < 2))[abs(needed - 2) > 0.25].all()
    assert (in_arm(titrated, arm, "heart_rate")[reached] < 1.06 * target).all()


def test_a_patient_who_needs_no_drug_is_the_untreated_one(titrated):
    needs_none = in_arm(titrated, "lenient", "dose") == 0
    rates, untreated = (in_arm(titrated, arm, "heart_rate")[needs_none] for arm in ("lenient", "none"))
    assert needs_none.any() and rates.tolist() == untreated.tolist()


def test_a_dose_scales_every_effect():
    drug = {"intervention": "drug", "heart_rate": 0.8, "scale": {"circulation.e_lv_max": 0.9}}
    drug["shift"] = {"circulation.blood_volume": -200}
    base = desim.load_scenario({"circulation": {}}).circulation
    for dose in (0, 0.5, 2):
        treated = desim.load_scenario({"circulation": {}, "what_if": [drug | {"dose": dose}]})
        heart = treated.setups[0].circulation
        found = (
            treated.rate_factors[0],
            heart.e_lv_max / base.e_lv_max,
            heart.blood_volume - base.blood_volume,
        )
        assert found == pytest.approx((0.8**dose, 0.9**dose, -200 * dose))


def test_only_the_named_one_of_several_interventions_is_titrated():
    other = {"intervention": "other", "heart_rate": 0.9}
    arm = {"name": "both", "what_if": [other, SLOWING], "target_rate_bpm": 72, "titrate": "slowing"}
    one_patient = RHYTHM_ALONE | {"ensemble": {"replicates": 2}, "arm": [{"name": "none"}, arm]}
    study = desim.run(one_patient, jobs=1)
    assert in_arm(study, "both", "dose") == pytest.approx(1, abs=0.25)
    assert [each.dose for each in member_scenario(study, 3).phase[0].what_if] == [None, study["dose"][3]]


def test_the_differences_are_those_of_a_paired_t_test(titrated):
    found = arm_differences(titrated, ["rmssd"], control="lenient").sel(arm="strict").squeeze()
    strict, lenient = (in_arm(titrated, arm, "rmssd") for arm in ("strict", "lenient"))
    test = stats.ttest_rel(strict, lenient)
    expected = [strict.mean(), strict.std(ddof=1), *test.confidence_interval(), test.pvalue, 8]
    names = ("mean", "sd", "difference_low", "difference_high", "p_value", "pairs")
    assert [float(found[name]) for name in names] == pytest.approx(expected)


def test_identical_arms_differ_by_exactly_nothing_and_a_part_is_an_outcome(both_hearts):
    same = arm_differences(both_hearts).sel(arm="=<b>$x$")
    assert "peak_mean" in same["statistic"]
    for name in ("difference", "difference_low", "difference_high", "hearts_disagree"):
        assert not same[name].any()


def test_the_other_heart_s_patients_are_drawn_about_its_own_values(both_hearts):
    new, old = (
        desim.load_scenario({"circulation": {"model": model}}) for model in ("af-patient", "typical-af")
    )
    drawn = both_hearts["circulation.systole_scale"].values.reshape(5, 2, 3)
    assert drawn[:, 1] / drawn[:, 0] == pytest.approx(
        old.circulation.systole_scale / new.circulation.systole_scale
    )


def test_a_finding_is_marked_where_the_hearts_disagree(both_hearts, cli):
    study = both_hearts.copy(deep=True)
    is_paced = study["arm"].values == "paced"
    is_old = study["circulation.model"].values == "typical-af"
    noise = np.random.default_rng(0).normal(0, 0.01, is_paced.size)
    study["cardiac_output_mean"][:, 0] = 5 + noise + is_paced * np.where(is_old, 1, -1)
    study["mean_pressure_mean"][:, 0] = 90 + noise + is_paced * np.where(is_old, 6, 5)
    marked = arm_differences(study)["hearts_disagree"].sel(arm="paced", phase="rest")
    assert (
        marked.sel(statistic="cardiac_output_mean").all()
        and not marked.sel(statistic="mean_pressure_mean").any()
    )
    desim.save(study, "study.nc")
    assert "≠ the hearts disagree" in cli("summary", "study.nc").stdout


def test_the_report_opens_with_the_table_and_saves_it_and_its_figures(both_hearts, cli):
    desim.save(both_hearts, "study.nc")
    assert cli("report", "study.nc", "--tables", "tables", "--figures", "figures").exit_code == 0
    page = Path("study.html").read_text("utf-8")
    order = ["<table", "not the error of the model", "Baseline, untreated", "Failed to run", "<img"]
    assert sorted(order, key=page.index) == order
    assert page.count("not the error of the model") == 1 and "Not drawn" not in page and "=<b>" not in page
    with min(Path("tables").iterdir()).open(encoding="utf-8-sig") as file:
        heart_rate, *_ = csv.DictReader(file)
    assert float(heart_rate["paced"]) == pytest.approx(70) and "'=<b>$x$" in heart_rate
    assert heart_rate["paced minus none: beyond noise"] == "assumed"
    assert all('width="252pt"' in figure.read_text("utf-8") for figure in Path("figures").iterdir())  # 3.5 in
    data = json.loads(cli("summary", "study.nc", "--json").stdout)
    assert data["mean"]["af-patient"]["heart_rate"]["rest"]["paced"] == pytest.approx(70)


def test_a_change_of_rhythm_on_one_heart_points_to_the_other(both_hearts):
    arms = [{"name": "none"}, {"name": "sinus", "what_if": "sinus-rhythm"}]
    phases = [{"name": "rest", "duration_s": 10}]
    one_heart = desim.run(POPULATION | {"arm": arms, "ensemble": {"sets": 2}, "phase": phases}, jobs=1)
    assert "two hearts disagree" in " ".join(findings_of(one_heart))
    assert "two hearts disagree" not in " ".join(findings_of(both_hearts))


def test_any_member_reruns_alone(titrated):
    for member in (0, 5, 22):
        alone = summary(desim.run(titrated, member=member, engine="compiled"))
        assert alone["heart_rate"].item() == titrated["heart_rate"][member].item()


def test_a_study_is_the_same_when_resumed_and_on_dask(titrated, tmp_path):
    from distributed import Client, LocalCluster

    def interrupt(done, total):
        if done > 0.4 * total:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        desim.run(TITRATED, output=tmp_path / "study.nc", jobs=1, progress=interrupt)
    resumed = desim.run(TITRATED, output=tmp_path / "study.nc", jobs=1)
    assert "resumed" in resumed.attrs["notes"]
    options = {"n_workers": 1, "processes": False, "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        on_dask = desim.run(TITRATED, scheduler=client)
    for study in (resumed, on_dask):
        xr.testing.assert_equal(study[["dose", "heart_rate"]], titrated[["dose", "heart_rate"]])


def test_an_expectation_names_its_arm_and_may_compare_two(titrated):
    expected = {"statistic": "heart_rate", "arm": "strict", "value": 0, "tolerance": 1}
    level, change = desim.verify(
        TITRATED | {"expect": [expected, expected | {"baseline_arm": "none"}]}, jobs=1
    )
    strict, none = (in_arm(titrated, arm, "heart_rate") for arm in ("strict", "none"))
    assert (level.obtained, change.obtained, change.sd) == pytest.approx(
        (strict.mean(), (strict - none).mean(), (strict - none).std(ddof=1))
    )


def test_any_statistic_selects_untreated_patients_and_those_left_out_are_counted(cli):
    arms = [{"name": "slow", "what_if": [SLOWING]}, {"name": "set", "av_node.mean_rate_bpm": 60}]
    study = desim.run(
        RHYTHM_ALONE | {"arm": arms}, overrides={"ensemble.select.heart_rate": [120, 200]}, jobs=1
    )
    assert study["untreated_heart_rate"].min() >= 120 > in_arm(study, "slow", "heart_rate").min()
    assert (in_arm(study, "set", "av_node.mean_rate_bpm") == 60).all() and "is no drug" in study.attrs[
        "notes"
    ]
    desim.save(study, "study.nc")
    assert "were left out for a heart rate outside 120 to 200/min" in cli("summary", "study.nc").stdout


def test_one_run_of_one_patient_says_that_it_has_no_interval(cli):
    Path("one.toml").write_text(
        'duration_s = 20\n[[arm]]\nname = "a"\n[[arm]]\nname = "b"\natria.mean_ms = 200\n'
    )
    done = cli("scenario", "one.toml", "--report", "--jobs", 1)
    assert done.exit_code == 0 and "ensemble.replicates" in done.stdout and "*" not in done.stdout


DRUG = {"name": "drug", "what_if": "beta-blocker"}


@pytest.mark.parametrize(
    ("arm", "more", "words"),
    [
        ({"name": "none"}, {}, "two arms are called 'none'"),
        ({"name": "x", "target_rate_bpm": 80}, {}, "nothing to titrate"),
        ({"name": "x", "what_if": "ablate-and-pace", "target_rate_bpm": 80}, {}, "nothing to titrate"),
        (DRUG | {"what_if": "beta-blocker+verapamil", "target_rate_bpm": 80}, {}, "Say which is dosed"),
        (DRUG | {"target_rate_bpm": 80, "titrate": "digoxin"}, {}, "not in its what_if"),
        (DRUG | {"target_rate_bpm": 80, "dose": 1}, {}, "both a target and a dose"),
        (DRUG | {"target_rate": 80}, {}, "target_rate_bpm"),
        (DRUG | {"seed": 3}, {}, "cannot set 'seed'"),
        (DRUG | {"circulation.e_lv_maxx": 3}, {}, r"arm\[2\], 'drug'.*e_lv_max"),
        (DRUG, {"rhythm": {"model": "sinus"}}, "cannot act"),
        (DRUG, {"atria": {"model": "sinus"}}, "no phase of this arm has AF"),
        (DRUG | {"target_rate_bpm": 60}, {"av_node": {"block": True}, "escape": {}}, "gives no beats"),
        (DRUG, {"outcomes": ["hart_rate"]}, "Did you mean 'heart_rate'"),
        (DRUG, {"ensemble": {"select": {"hart_rate": [80, 200]}}}, "Did you mean 'heart_rate'"),
        (DRUG, {"ensemble": {"select": {"heart_rate": 80}}}, "a range"),
        (DRUG, {"expect": [{"statistic": "rmssd", "value": 1, "tolerance": 1}]}, "names no arm"),
    ],
)
def test_a_bad_study_is_refused_before_anything_runs(arm, more, words):
    def fail(done, total):
        raise AssertionError("it ran")

    with pytest.raises(desim.InputError, match=words):
        desim.run(POPULATION | {"arm": [{"name": "none"}, arm]} | more, jobs=1, progress=fail)


def test_settling_gives_the_numbers_of_a_phase_written_for_it():
    base = {"circulation": {"model": "adult"}, "rhythm": {"sd_ms": 0}}
    rest = {"name": "rest", "duration_s": 10}
    walk = {"name": "walk", "duration_s": 30, "exercise": {"met": 6}}
    settled, by_hand = (
        summary(desim.run(base | {"phase": phases, "output": {"rate_hz": 50}}))
        for phases in (
            [rest, walk | {"settle_s": 40, "ramp_s": 35}],
            [rest, walk | {"name": "wait", "duration_s": 40, "ramp_s": 35}, walk],
        )
    )
    assert settled["phase"].values.tolist() == ["rest", "walk"]
    counts = ["beats", "excluded_beats"]
    xr.testing.assert_allclose(*(table.sel(phase="walk").drop_vars(counts) for table in (settled, by_hand)))


def test_settling_beats_keep_their_flag_through_an_export(tmp_path):
    run = desim.run({"rhythm": {}, "phase": [{"name": "a", "duration_s": 30, "settle_s": 10}]})
    (table,) = desim.export(run, tmp_path / "beats.csv")
    assert desim.read_recording(table)["flag"].values.tolist() == run["flag"].values.tolist()


def test_a_study_with_settling_gives_strips_of_each_arm(tmp_path):
    arms = [{"name": "slow", "rhythm.mean_ms": 1000}, {"name": "fast", "rhythm.mean_ms": 500}]
    phases = [{"name": "rest", "settle_s": 40, "duration_s": 20}]
    study = desim.load_scenario({"rhythm": {"model": "paced"}, "phase": phases, "arm": arms})
    desim.export(study, tmp_path / "strips.nc", strip_s=10, jobs=1)
    ecg = xr.load_dataset(tmp_path / "strips.nc")["ecg"].values
    peaks = [signal.find_peaks(strip, height=0.7 * strip.max(), distance=60)[0].size for strip in ecg]
    assert peaks == pytest.approx([10, 10, 20, 20], abs=1)
