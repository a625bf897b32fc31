"""The runs that give a scenario's strips: who they are, and running one of them."""

from collections.abc import Iterable, Iterator
from itertools import islice, product
from typing import Any, NamedTuple

import xarray as xr

from desim.common.errors import InputError, SimulationError
from desim.runs.ensemble.design import candidates, grid_points, member_seed
from desim.runs.ensemble.members import lean_member_table, member_scenario
from desim.runs.ensemble.selection import needs_screening
from desim.runs.executors import free_finished_runs
from desim.runs.export_sizes import with_signals
from desim.runs.running import run
from desim.runs.strips.cutting import Strips, cut_strips
from desim.runs.strips.steady_state import can_be_lengthened, lengthened, steady_stretches
from desim.scenario.ensemble import HEART, Ensemble
from desim.scenario.loading import validate
from desim.scenario.merging import TomlTable
from desim.scenario.model import Scenario


class Member(NamedTuple):
    """One run of an ensemble, or the only run of a scenario that has none.

    Attributes:
        number: Its number in the ensemble's result.
        patient: The number of its drawn set. If nothing is drawn, each replicate counts as a patient.
        table: A scenario without [ensemble].
        overrides: The dotted keys that the member sets in it.
    """

    number: int
    patient: int
    table: TomlTable
    overrides: dict[str, Any]


class Piece(NamedTuple):
    """A worker's task: the one with this `place` among the `pieces` runs that share a member's strips."""

    member: Member
    place: int
    pieces: int
    strip_s: float


class PieceResult(NamedTuple):
    """The number of a piece's member, and its strips or else why it failed."""

    member: int
    batches: list[Strips]
    failure: str = ""


def follow_from_draws(scenario: Scenario) -> bool:
    """Tell whether a scenario's members are its drawn sets as they are: unscreened, in no arm, and on one heart."""
    ensemble = scenario.ensemble
    return ensemble is None or not (needs_screening(scenario) or scenario.arm or HEART in ensemble.grid)


def drawn_members(scenario: Scenario) -> Iterator[Member]:
    """Yield one at a time members that `follow_from_draws`, as the scenario's ensemble would run them."""
    table = lean_member_table(scenario)
    ensemble = scenario.ensemble
    if ensemble is None:
        yield Member(0, 0, table, {})
        return
    sets: Iterable[Iterable[float]] = [()]
    if ensemble.draw:
        sets = islice(candidates(scenario, ensemble), ensemble.sets)
    points = grid_points(ensemble)
    number = 0
    for set_number, values in enumerate(sets):
        drawn = dict(zip(ensemble.draw, map(float, values), strict=True))
        for point, replicate in product(points, range(ensemble.replicates)):
            seed = member_seed(scenario.seed, set_number, replicate)
            yield Member(
                number, _patient(ensemble, set_number, replicate), table, drawn | point | {"seed": seed}
            )
            number += 1


def members_of_result(result: xr.Dataset, ensemble: Ensemble) -> Iterator[Member]:
    """Yield the members of an ensemble's result that did not fail. `ensemble` is the section that gave it."""
    columns = [result[name].values.tolist() for name in ("member", "set", "replicate", "failed")]
    for number, set_number, replicate, has_failed in zip(*columns, strict=True):
        if not has_failed:
            table = member_scenario(result, number).to_table()
            yield Member(number, _patient(ensemble, set_number, replicate), table, {})


def _patient(ensemble: Ensemble, set_number: int, replicate: int) -> int:
    return set_number if ensemble.draw else replicate


def run_piece(piece: Piece) -> PieceResult:
    """Run one piece of a member with its signals, and cut it into strips."""
    member = piece.member
    try:
        scenario = with_signals(validate(member.table, member.overrides, [], f"member {member.number}"))
        stretches = None
        if can_be_lengthened(scenario):
            scenario, stretches = lengthened(scenario, piece.strip_s, piece.place, piece.pieces)
        result = run(scenario, engine="compiled")
    except (InputError, SimulationError) as error:
        return PieceResult(member.number, [], str(error))
    free_finished_runs()
    if stretches is None:
        stretches = steady_stretches(scenario, result)
    batches = cut_strips(
        result, scenario, stretches, piece.strip_s, member=member.number, patient=member.patient
    )
    return PieceResult(member.number, list(batches))
