"""The command line collects garbage rarely, so whatever makes many runs must free them itself."""

import gc

import pytest

import desim
from desim.simulation.heart import Heart


@pytest.mark.parametrize(("name", "options"), [("strips.nc", {"strip_s": 5}), ("set.hea", {})])
def test_an_export_keeps_no_finished_runs(tmp_path, name, options):
    def runs_in_memory():
        return sum(type(thing) is Heart for thing in gc.get_objects())

    scenario = {"duration_s": 10, "circulation": {"step_ms": 2}, "ensemble": {"replicates": 5}}
    gc.collect()
    before = runs_in_memory()
    gc.disable()
    try:
        desim.export(scenario, tmp_path / name, jobs=1, **options)
        assert runs_in_memory() - before <= 1
    finally:
        gc.enable()
