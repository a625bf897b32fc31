import numpy as np
import pytest
import xarray as xr

import desim
from desim.analysis.pawn import pawn


@pytest.mark.parametrize("aggregate", ["median", "maximum"])
def test_the_ishigami_function_against_salib(aggregate):
    peer = pytest.importorskip("SALib.analyze.pawn")
    x = np.random.default_rng(0).uniform(-np.pi, np.pi, (60_000, 4))
    y = np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2
    theirs = peer.analyze(
        {"num_vars": 4, "names": list("abcd"), "bounds": [[-np.pi, np.pi]] * 4}, x, y, S=15
    )[aggregate]
    ours = pawn(list(x.T), y, 15, 200, aggregate, np.random.default_rng(0))
    assert ours.coefficient[:3] == pytest.approx(theirs[:3], abs=0.015)
    assert ours.coefficient[3] == pytest.approx(ours.dummy, rel=0.25)
    assert ((ours.coefficient_low <= ours.coefficient) & (ours.coefficient <= ours.coefficient_high))[
        :3
    ].all()


def test_a_small_study_has_the_papers_leaders_and_reports_what_is_missing(cli):
    study = desim.run("sensitivity", overrides={"ensemble.sets": 1500, "beats": 300}, jobs=1)
    study["rmssd"][:100] = np.nan
    study["mean_rr"] = study["mean_rr"].where(abs(study["atria.sd_ms"] - 20) > 1.2)
    desim.save(study, "study.nc")
    result = cli("sensitivity", "study.nc", "-o", "pawn.nc", "--bootstraps", 100)
    assert (
        "100 parameter sets failed or have no value" in result.stdout and "atria.sd_ms (2)" in result.stdout
    )
    with xr.open_dataset("pawn.nc") as saved:
        leaders = saved["coefficient"].sel(output="mean_rr").to_series().nlargest(2)
    assert list(leaders.index) == ["av_node.slow.delta_r_ms", "av_node.slow.r_min_ms"]


def test_an_ensemble_without_parameters_is_refused():
    with pytest.raises(desim.InputError, match="no parameter varies"):
        desim.analysis.sensitivity(desim.run({"duration_s": 5, "ensemble": {"replicates": 3}}, jobs=1))
