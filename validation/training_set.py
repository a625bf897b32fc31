"""Whether `training-set.toml` trains a detector of AF that works on people, and whether its beats look like theirs."""

import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import NDArray

import desim
from desim.report.colours import BLACK, BLUE
from validation import detector, people
from validation.markdown import markdown
from validation.other_simulators import neurokit_strips, two_bump_strips
from validation.people import Floats, Strips, kept_back, only
from validation.strip_shapes import ECG_LAGS, at_rates_of, by_patient, plain_sinus, shapes

FIGURE = Path(__file__).parents[1] / "docs" / "validation" / "median-beats.png"

_KERNEL_SEEDS = range(3)
_RESAMPLES = 1000
_FEW_PATIENTS = (2, 5, 10)
_CHOICES_OF_PATIENTS = 20
_MOST_PEOPLE_DRAWN = 20  # in each rhythm
_STRIPS_DRAWN = {"ecg": 1, "ppg": 2}  # of each person
_MATCHES_IN_TABLE = 5


class Task(NamedTuple):
    """A signal of a real data set on which detectors are scored, and another real set that has that signal."""

    title: str
    signal: str
    strips: Strips
    other_real: Strips

    @property
    def is_af(self) -> NDArray[np.bool_]:
        return self.strips["rhythm"] == "AF"


@cache
def simulated_strips() -> Strips:
    """Return the strips of the bundled training set."""
    with tempfile.TemporaryDirectory() as folder:
        (path,) = desim.export("desim:training-set.toml", Path(folder, "strips.npz"), strip_s=people.STRIP_S)
        with np.load(path) as file:
            return dict(file)


def _tasks(data: Path) -> list[Task]:
    mimic = people.mimic_strips(data)
    cinc = people.cinc_strips(data)
    return [
        Task("PPG, MIMIC", "ppg", mimic, people.all_strips(people.challenge_records(data))),
        Task("ECG, CinC", "ecg", cinc, mimic),
        Task("ECG, MIMIC", "ecg", mimic, cinc),
    ]


def _scores(training: Strips, task: Task) -> Floats:
    """Return the scores of a task's strips, a row for each draw of the detector's kernels."""
    scores = []
    for seed in _KERNEL_SEEDS:
        rows = detector.features(training, task.signal, seed)
        coefficients = detector.train((rows, training["rhythm"] == "AF"))
        scores.append(detector.features(task.strips, task.signal, seed) @ coefficients)
    return np.array(scores)


def _auc_with_interval(task: Task, scores: Floats, is_scored: NDArray[np.bool_] | bool = True) -> str:
    """Return the mean AUC of rows of scores, and its 95 % interval when patients are drawn anew within each class."""
    is_af = task.is_af

    def mean_auc(rows: NDArray[np.intp]) -> float:
        return float(np.mean([detector.auc(is_af[rows], own[rows]) for own in scores]))

    patients = task.strips["patient"]
    rows_of = {patient: np.flatnonzero(patients == patient) for patient in np.unique(patients)}
    classes = [np.unique(patients[is_scored & (is_af == label)]) for label in (True, False)]
    rng = np.random.default_rng(0)
    resampled = []
    for _ in range(_RESAMPLES):
        drawn = np.concatenate([rng.choice(members, members.size) for members in classes])
        resampled.append(mean_auc(np.concatenate([rows_of[patient] for patient in drawn])))
    low, high = np.percentile(resampled, [2.5, 97.5])
    everyone = np.concatenate([rows_of[patient] for patient in np.concatenate(classes)])
    return f"{mean_auc(everyone):.2f} ({low:.2f} to {high:.2f})"


def transfer_table(data: Path) -> str:
    tasks = _tasks(data)
    of_desim = [(task, _scores(simulated_strips(), task)) for task in tasks]
    rows = [
        ["desim", *(_auc_with_interval(task, scores) for task, scores in of_desim)],
        [
            "desim, on people kept back",
            *(_auc_with_interval(task, scores, kept_back(task.strips)) for task, scores in of_desim),
        ],
        ["Another real set", *(_auc_with_interval(task, _scores(task.other_real, task)) for task in tasks)],
    ]
    ppg_task = tasks[0]
    for name, strips in (("Two Gaussian bumps", two_bump_strips()), ("NeuroKit2", neurokit_strips())):
        rows.append([name, _auc_with_interval(ppg_task, _scores(strips, ppg_task)), "", ""])
    return markdown(["Trained on", *(task.title for task in tasks)], rows)


def _few_patients(task: Task, count: int, rng: np.random.Generator) -> NDArray[np.bool_]:
    """Tell which strips are those of some random patients, half of whom have AF. An odd one falls either way."""
    patients = task.strips["patient"]
    in_af = (count + rng.integers(2)) // 2
    chosen_af = rng.choice(np.unique(patients[task.is_af]), in_af, replace=False)
    chosen_others = rng.choice(np.unique(patients[~task.is_af]), count - in_af, replace=False)
    return np.isin(patients, [*chosen_af, *chosen_others])


def _with_few_patients(task: Task) -> list[str]:
    """Return a cell for each number of real patients: the mean AUC on the others, without and with simulated strips."""
    real = detector.features(task.strips, task.signal)
    simulated = (detector.features(simulated_strips(), task.signal), simulated_strips()["rhythm"] == "AF")
    rng = np.random.default_rng(0)
    cells = []
    for count in _FEW_PATIENTS:
        aucs = []
        for _ in range(_CHOICES_OF_PATIENTS):
            is_known = _few_patients(task, count, rng)
            known = (real[is_known], task.is_af[is_known])
            detectors = (detector.train(known), detector.train(known, simulated))
            aucs.append([detector.auc(task.is_af[~is_known], real[~is_known] @ one) for one in detectors])
        alone, together = np.transpose(aucs)
        cells.append(f"{alone.mean():.2f} → {together.mean():.2f} ({np.sum(together > alone)})")
    return cells


def few_patients_table(data: Path) -> str:
    tasks = _tasks(data)
    rows = zip(_FEW_PATIENTS, *map(_with_few_patients, tasks), strict=True)
    return markdown(["Real patients", *(task.title for task in tasks)], rows)


def _quartiles(values: pd.Series, digits: int) -> str:
    lower, median, upper = values.quantile([0.25, 0.5, 0.75])
    return f"{median:.{digits}f} ({lower:.{digits}f} to {upper:.{digits}f})".replace("-", "−")


def _sinus_cells(complexes: pd.DataFrame, pulses: pd.DataFrame) -> list[str]:
    """Return a column of the table of shapes, given those of some ECGs and of some PPGs."""
    waves = [_quartiles(100 * by_patient(complexes)[key], 0) for key in ("s_depth", "st_level", "t_height")]
    return [*waves, _quartiles(pulses["rise_ms"], 0), f"{100 * pulses['shoulder'].mean():.0f}"]


def beat_shapes_table(data: Path) -> str:
    """Return the shapes in sinus rhythm of the people who were kept back and of desim's, and draw their beats."""
    real = {"ecg": people.cinc_strips(data), "ppg": people.mimic_strips(data)}
    real = {name: only(strips, kept_back(strips)) for name, strips in real.items()}
    _draw_median_beats(real)
    complexes, pulses = (shapes(plain_sinus(strips), name) for name, strips in real.items())
    simulated = _simulated_in("sinus")
    simulated_pulses = at_rates_of(pulses, shapes(simulated, "ppg"), _MATCHES_IN_TABLE)
    columns = [_sinus_cells(complexes, pulses), _sinus_cells(shapes(simulated, "ecg"), simulated_pulses)]
    labels = ["S (% of R)", "ST (% of R)", "T (% of R)", "PPG's rise (ms)", "PPGs with a shoulder (%)"]
    return markdown(
        ["In sinus rhythm: median (quartiles)", "People", "desim"], zip(labels, *columns, strict=True)
    )


def _simulated_in(phase: str) -> Strips:
    return only(simulated_strips(), simulated_strips()["phase"] == phase)


def paired_beats(real: Strips, name: str, seed: int = 0) -> tuple[Floats, Floats]:
    """Return median beats of random people, and as many of simulated patients with their rhythms and rates.

    Args:
        real: The people's strips.
        name: The signal, "ecg" or "ppg".
        seed: Of the choice of people and strips.
    """
    strips_of_each = _STRIPS_DRAWN[name]
    real_beats = []
    simulated_beats = []
    for rhythm in ("AF", "sinus"):
        shuffled = shapes(only(real, real["rhythm"] == rhythm), name).sample(frac=1, random_state=seed)
        persons = shuffled.loc[shuffled.index.unique()[:_MOST_PEOPLE_DRAWN]]
        patients = at_rates_of(persons, shapes(_simulated_in(rhythm), name), 1)
        real_beats += persons.groupby(level=0).head(strips_of_each)["beat"].tolist()
        simulated_beats += patients.groupby(level=0).head(strips_of_each)["beat"].tolist()
    return np.array(real_beats), np.array(simulated_beats)


def _draw_median_beats(real: dict[str, Strips]) -> None:
    """Draw the median beats of each signal, real beside simulated."""
    figure = Figure((8, 5.2), layout="constrained")
    axes = figure.subplots(2, 2, sharex="row", sharey="row")
    for row, (name, strips) in zip(axes, real.items(), strict=True):
        for ax, title, colour, beats in zip(
            row, ("people", "desim"), (BLACK, BLUE), paired_beats(strips, name), strict=True
        ):
            if name == "ecg":
                ax.plot(1000 / detector.RATE_HZ * ECG_LAGS, beats.T, color=colour, lw=0.6, alpha=0.6)
                ax.set(xlabel="Time from the R peak (ms)", ylim=(-1.1, 1.1))
            else:
                ax.plot(np.linspace(0, 100, beats.shape[1]), beats.T, color=colour, lw=0.8, alpha=0.8)
                ax.set(xlabel="Time from foot to foot (%)")
            ax.set_title(f"{name.upper()}, {title}")
        row[0].set_ylabel("Share of the peak")
    figure.savefig(FIGURE, dpi=90, metadata={"Software": None})
