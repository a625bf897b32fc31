"""The table of phases that a run, an import and `desim summary` print."""

from typing import TYPE_CHECKING, Any, NamedTuple

from desim.cli.console import number, print_table, say

if TYPE_CHECKING:
    import xarray as xr

_WIDTH = 80


class _Row(NamedTuple):
    label: str
    scale: float = 1.0


_ROWS = {
    "beats": _Row("Beats"),
    "excluded_beats": _Row("  flagged, left out"),
    "heart_rate": _Row("Heart rate (/min)"),
    "mean_rr": _Row("Mean RR (ms)", 1000),
    "sd_rr": _Row("SD of RR (ms)", 1000),
    "rmssd": _Row("RMSSD (ms)", 1000),
    "sample_entropy": _Row("Sample entropy"),
    "conduction_ratio": _Row("Impulses per beat"),
    "systolic_pressure_mean": _Row("Systolic (mmHg)"),
    "diastolic_pressure_mean": _Row("Diastolic (mmHg)"),
    "mean_pressure_mean": _Row("Mean pressure (mmHg)"),
    "pulse_pressure_mean": _Row("Pulse pressure (mmHg)"),
    "stroke_volume_mean": _Row("Stroke volume (mL)"),
    "ejection_fraction_mean": _Row("Ejection fraction (%)"),
    "cardiac_output_mean": _Row("Cardiac output (L/min)"),
    "cerebral_flow_mean": _Row("Cerebral flow (mL/s)"),
    "hypoperfused_mean": _Row("Hypoperfused beats (%)", 100),
}


def print_summary(dataset: "xr.Dataset") -> None:
    """Print the main statistics of each phase of a run, a recording or an ensemble, and then its notes."""
    from desim.analysis import summary
    from desim.results.dataset import notes_of

    # Waveforms have no row, so they need not be read.
    table = summary(dataset.drop_dims("time", errors="ignore"))
    if not table.sizes["phase"]:
        say("There is no finished beat.")
    elif "member" in table.dims:
        _print_ensemble(table)
    else:
        _print_phases(table, {name: _cells(table[name].values, name) for name in _shown(table)})
    for note in notes_of(dataset):
        say(f"Note: {note}")


def summary_json(dataset: "xr.Dataset") -> dict[str, Any]:
    """Return every statistic by phase, with units and notes. An ensemble gives means, sds and tests."""
    from desim.analysis import compare_phases, summary
    from desim.results.dataset import notes_of

    table = summary(dataset)
    names = [str(name) for name, data in table.data_vars.items() if "phase" in data.dims]
    phases = table["phase"].values.tolist()

    def by_phase(columns: dict[str, Any]) -> dict[str, Any]:
        return {phase: {name: columns[name][at] for name in names} for at, phase in enumerate(phases)}

    result: dict[str, Any] = {"title": table.attrs["title"]}
    if "member" in table.dims:
        moments = {name: _across_members(table[name]) for name in names}
        result["members"], result["failed"] = table.sizes["member"], _failed(table)
        result["phases"] = by_phase({name: mean for name, (mean, _) in moments.items()})
        result["sd"] = by_phase({name: sd for name, (_, sd) in moments.items()})
        if len(phases) > 1:
            result["comparisons"] = compare_phases(table).to_dataframe().reset_index().to_dict("records")
    else:
        result["phases"] = by_phase({name: table[name].values for name in names})
    return result | {
        "units": {name: table[name].attrs.get("units") for name in names},
        "notes": notes_of(table),
    }


def _shown(table: "xr.Dataset") -> list[str]:
    names = [name for name in _ROWS if name in table.data_vars and table[name].notnull().any()]
    return [name for name in names if name != "excluded_beats" or (table[name] > 0).any()]


def _cells(values: Any, name: str) -> list[Any]:
    return (values if values.dtype.kind in "iu" else values * _ROWS[name].scale).tolist()


def _print_phases(table: "xr.Dataset", rows: dict[str, list[Any]]) -> None:
    """Print phases side by side, in as many tables as a terminal's width demands."""
    phases = [str(phase) for phase in table["phase"].values]
    room = _WIDTH - max((len(_ROWS[name].label) for name in rows), default=0)
    groups: list[list[int]] = [[]]
    used = 0
    for at, phase in enumerate(phases):
        texts = [
            phase,
            *(number(row[at]) if isinstance(row[at], float) else row[at] for row in rows.values()),
        ]
        width = 3 + max(len(str(text)) for text in texts)
        if groups[-1] and used + width > room:
            groups.append([])
            used = 0
        groups[-1].append(at)
        used += width
    for group in groups:
        if group is not groups[0]:
            say("")
        body = [[_ROWS[name].label, *(row[at] for at in group)] for name, row in rows.items()]
        print_table(["", *(phases[at] for at in group)], body)


def _across_members(statistic: "xr.DataArray") -> tuple[Any, Any]:
    frame = statistic.to_pandas()
    return frame.mean().to_numpy(), frame.std().to_numpy()


def _failed(table: "xr.Dataset") -> int:
    return int(table["failed"].sum()) if "failed" in table else 0


def _print_ensemble(table: "xr.Dataset") -> None:
    members, failed = table.sizes["member"], _failed(table)
    say(f"{members:,} members, {failed:,} failed. Mean ± sd across members:")
    rows = {}
    for name in _shown(table):
        means, sds = (_cells(moment, name) for moment in _across_members(table[name]))
        rows[name] = [
            f"{number(mean)} ± {number(float(f'{sd:.3g}'))}" for mean, sd in zip(means, sds, strict=True)
        ]
    if rows:
        _print_phases(table, rows)
    if rows and table.sizes["phase"] > 1 and members - failed > 1:
        _print_comparison(table)


def _print_comparison(table: "xr.Dataset") -> None:
    from desim.analysis import compare_phases

    rows = []
    for test in compare_phases(table).to_dataframe().reset_index().to_dict("records"):
        label, scale = _ROWS.get(test["statistic"], _Row(test["statistic"]))
        p_value = "<1e-15" if test["p_value"] < 1e-15 else float(f"{test['p_value']:.2g}")
        change = float(f"{test['mean_difference'] * scale:.3g}")
        rows.append([label, test["first"], test["second"], change, test["pairs"], p_value])
    say("")
    print_table(["", "From", "To", "Change", "Pairs", "p"], rows, "Wilcoxon signed-rank test, two-sided:")
