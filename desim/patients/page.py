"""The report of a virtual patient, for a reader who has five minutes."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import xarray as xr

from desim.common.progress import Progress
from desim.patients.rate_curve import RATE_CURVE_NOTE
from desim.patients.twin import Twin
from desim.patients.what_if import CAUTION
from desim.report import blocks
from desim.report.cache import result_cache
from desim.report.evidence import POPULATION_MARK
from desim.report.figures import av_node_fit, circulation_fit, rhythm, strips, waves
from desim.report.kinds import Panel, fit_av_node, fit_circulation, panels_of, rate_curve, what_if
from desim.report.kinds.recording import recording_only_figures
from desim.report.patient_summary import (
    describe_interventions,
    describe_patient,
    describe_verdict,
    published_results,
)
from desim.results.codes import Grade
from desim.results.dataset import notes_of
from desim.results.verdicts import PartVerdict

_FIGURE_COUNT = 14  # about so many, for the progress bar
_BEST_FIT_NOTE = (
    "These are of the best fit. The baseline of the what-ifs is the median of a few draws about it, "
    "so where the interval is wide the two differ by chance."
)
_FOOTNOTE = (
    f"{POPULATION_MARK} Rests on the population: this recording does not show it. A change is told if its "
    "90 % interval leaves out zero. The numbers are medians."
)


@result_cache()
def write_patient_page(
    path: Path,
    recording: xr.Dataset,
    twin: Twin,
    verdicts: Sequence[PartVerdict],
    what_ifs: xr.Dataset,
    curve: xr.Dataset,
    progress: Progress,
) -> None:
    """Write a virtual patient's page: the predictions, how far to trust them, and the recording that they come from.

    Args:
        path: The HTML file to write.
        recording: The patient's recording.
        twin: The virtual patient, with its fits.
        verdicts: How far each of its parts can be trusted.
        what_ifs: Its runs under each intervention.
        curve: Its runs at each heart rate.
        progress: Told how many figures are drawn.
    """
    gallery = blocks.Gallery(total=_FIGURE_COUNT, progress=progress)
    other_verdicts = [
        line for verdict in verdicts if verdict.grade != Grade.DOUBTFUL for line in verdict.lines()
    ]
    body = [
        *_patient_section(recording, twin, what_ifs, gallery),
        *_treatment_section(what_ifs),
        *_rate_section(curve, gallery),
        *_changes_section(what_ifs, gallery),
        *_published_section(what_ifs),
        *_match_section(twin, what_ifs, other_verdicts, gallery),
        *_priors_section(twin, what_ifs),
        *_recording_section(recording, gallery),
        blocks.heading("Provenance"),
        blocks.provenance(what_ifs),
    ]
    blocks.write_page(path, f"Virtual patient: {what_ifs.attrs['title']}", body)


def _patient_section(
    recording: xr.Dataset, twin: Twin, what_ifs: xr.Dataset, gallery: blocks.Gallery
) -> list[str]:
    """Return the HTML with a strip of the recording, who the patient is, and the verdict on the twin."""
    grades, *doubts = describe_verdict(what_ifs)
    return [
        gallery.show([_strip_panel(recording, twin)]),
        blocks.bullets([*describe_patient(what_ifs), grades], "findings"),
        blocks.bullets(doubts, "warning"),
    ]


def _strip_panel(recording: xr.Dataset, twin: Twin) -> Panel:
    """Return the figure of ten seconds from the middle of the fitted stretch, or else of its intervals."""
    start_s = (twin.stretch.start_s + twin.stretch.end_s) / 2
    if "ecg" in recording:
        return "The recording", partial(strips.strip, recording, start_s=start_s)
    for name in ("abp", "ppg"):
        if name in recording:
            return "The recording", partial(
                waves.waveforms, recording, [name], start_s=start_s, duration_s=10
            )
    return "The recording", partial(rhythm.tachogram, twin.stretch.dataset)


def _treatment_section(what_ifs: xr.Dataset) -> list[str]:
    """Return the HTML with the table of interventions by outcomes, and a sentence on each intervention."""
    return [
        blocks.heading("What treatment would do"),
        blocks.table(what_if.overview_table(what_ifs)),
        *(blocks.paragraph(line, "notes") for line in what_if.legend_lines(what_ifs)),
        blocks.paragraph(CAUTION, "warning"),
        blocks.folded(
            "In words", blocks.bullets(describe_interventions(what_ifs)), blocks.paragraph(_FOOTNOTE, "notes")
        ),
    ]


def _published_section(what_ifs: xr.Dataset) -> list[str]:
    """Return the HTML on what studies found, apart from the predictions since their patients were others."""
    published = published_results(what_ifs)
    if not published:
        return []
    return [
        blocks.heading("Published results"),
        blocks.paragraph(
            "These are means of other patients, at other rates, and some were measured days later."
        ),
        blocks.bullets(published),
    ]


def _rate_section(curve: xr.Dataset, gallery: blocks.Gallery) -> list[str]:
    """Return the HTML on the rate curve: its finding, its figure and its table."""
    return [
        blocks.heading("The model's response to the heart rate"),
        blocks.bullets(rate_curve.findings(curve), "findings"),
        gallery.show(panels_of(curve)),
        blocks.paragraph(RATE_CURVE_NOTE, "notes"),
        blocks.folded("The curve as a table", *map(blocks.table, rate_curve.tables(curve))),
    ]


def _changes_section(what_ifs: xr.Dataset, gallery: blocks.Gallery) -> list[str]:
    """Return the HTML with every change from the baseline, and where each intervention's numbers come from."""
    titles = what_ifs["intervention_title"].values[1:]
    sources = what_ifs["intervention_source"].values[1:]
    return [
        blocks.heading("Every change"),
        gallery.show(panels_of(what_ifs)),
        blocks.table(what_if.changes_table(what_ifs)),
        blocks.bullets(
            (f"{title}. {source}" for title, source in zip(titles, sources, strict=True)), "notes"
        ),
    ]


def _match_section(
    twin: Twin, what_ifs: xr.Dataset, verdict_lines: list[str], gallery: blocks.Gallery
) -> list[str]:
    """Return the HTML on how well the twin, and each fit behind it, match the recording."""
    body = [
        blocks.heading("How well the twin matches"),
        blocks.bullets(verdict_lines),
        blocks.bullets(note for note in notes_of(what_ifs) if note != CAUTION),  # that one is shown above
        blocks.table(what_if.match_table(what_ifs)),
    ]
    panels: list[Panel] = []
    node_fit = twin.rhythm.fit
    if node_fit is not None:
        body.append(blocks.paragraph(_describe_unseen_intervals(node_fit)))
        panels.append(("Recorded and simulated intervals", partial(av_node_fit.fitted_intervals, node_fit)))
        panels.append(("Poincaré plots", partial(av_node_fit.fitted_poincare, node_fit)))
    heart_fit = twin.circulation.fit
    if heart_fit is not None:
        findings = [fit_circulation.score_finding(heart_fit), *fit_circulation.waveform_findings(heart_fit)]
        body.append(blocks.paragraph(" ".join(findings)))
        panels.append(
            ("Recorded and predicted pressures", partial(circulation_fit.predicted_beats, heart_fit))
        )
        if "recorded_wave" in heart_fit:
            panels.append(("Beat by beat", partial(circulation_fit.predicted_wave, heart_fit)))
        else:
            panels.append(("Beat by beat", partial(circulation_fit.predicted_pulses, heart_fit)))
    body.append(gallery.show(panels))
    return body


def _priors_section(twin: Twin, what_ifs: xr.Dataset) -> list[str]:
    """Return the HTML on where each part of the twin comes from, with the estimates of its fits."""
    body = [blocks.heading("What rests on priors"), blocks.table(what_if.origins_table(what_ifs))]
    if twin.circulation.fit is not None:
        quantities = fit_circulation.quantities_table(twin.circulation.fit)
        parameters = fit_circulation.parameters_table(twin.circulation.fit)
        body.append(blocks.table(quantities))
        body.append(blocks.paragraph(_BEST_FIT_NOTE, "notes"))
        body.append(blocks.folded("The circulation's parameters", blocks.table(parameters)))
    if twin.rhythm.fit is not None:
        body.append(blocks.folded("The AV node", blocks.table(fit_av_node.pathways_table(twin.rhythm.fit))))
    return body


def _recording_section(recording: xr.Dataset, gallery: blocks.Gallery) -> list[str]:
    """Return the HTML with the recording's own notes and figures."""
    panels = [(title, partial(figure, recording)) for title, figure in recording_only_figures(recording)]
    return [
        blocks.heading("The recording"),
        blocks.bullets(notes_of(recording), "notes"),
        gallery.show(panels),
    ]


def _describe_unseen_intervals(node_fit: xr.Dataset) -> str:
    """Return sentences on how well a fit of the AV node matches the intervals that were held out of it."""
    if "unseen_statistic" not in node_fit:
        return "All the intervals were fitted, so the match of the AV node is no independent check."
    errors = (node_fit["model_statistic"] / node_fit["unseen_statistic"] - 1).to_series()
    unseen_count = int(node_fit["unseen_rr"].count())
    return (
        f"The AV node was fitted without the last {unseen_count:,} intervals. Against those, its mean RR is off by "
        f"{errors['mean_rr']:+.0%} and its RMSSD by {errors['rmssd']:+.0%}; the Kolmogorov-Smirnov distance is "
        f"{float(node_fit['unseen_ks_distance']):.2f}. It was then scaled to the rate of the whole stretch."
    )
