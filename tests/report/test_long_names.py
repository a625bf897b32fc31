"""Long names of arms stay apart in a study's figures, and a statistic is found by its label."""

import pytest

import desim

ARMS = ["no treatment at all", "calcium channel blocker, 120 mg", "calcium channel blocker, 360 mg"]
STUDY = {
    "arm": [{"name": name} for name in ARMS],
    "phase": [{"name": name, "duration_s": 10} for name in ("rest", "walk")],
    "circulation": {"step_ms": 2},
    "ensemble": {"replicates": 2},
}


def test_long_names_are_wrapped_and_not_cut():
    def words(label):
        return " ".join(label.get_text().split())

    study = desim.run(STUDY, jobs=1)
    forest = desim.report.arm_forest(study)
    rows = [f"{arm}, {phase}" for arm in ARMS[1:] for phase in ("rest", "walk")]
    assert list(map(words, forest.get_yticklabels())) == rows
    assert ARMS[0] in words(forest.xaxis.label)
    assert list(map(words, desim.report.patient_changes(study).get_xticklabels())) == ARMS * 2


def test_an_outcome_that_is_written_as_in_the_tables_gets_the_right_hint():
    with pytest.raises(desim.InputError, match="Did you mean 'mean_pressure_mean'"):
        desim.run(STUDY | {"outcomes": ["mean_arterial_pressure"]}, jobs=1)
