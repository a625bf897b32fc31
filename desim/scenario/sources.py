"""Sources of atrial impulses and of direct beats. A new one is a class here and its place in a union."""

import math
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, model_validator

from desim.scenario import noise
from desim.scenario.parameters import Section, one_of, option, parameter, switch

Noise = NDArray[np.float64]

# The Gaussian part of an `Emg` whose keys leave it open
_DEFAULT_GAUSSIAN_MEAN_MS = 500.0
_DEFAULT_GAUSSIAN_SD_MS = 50.0


def _refuse_seconds(sd_ms: float) -> float:
    """Return a standard deviation in ms, unless it is so small that it must have been meant in seconds."""
    if 0 < sd_ms < 0.5:
        raise ValueError(f"{sd_ms:g} looks like seconds. Give milliseconds: 0, or 0.5 and more.")
    return sd_ms


Spread = Annotated[float, AfterValidator(_refuse_seconds)]


class Source(Section):
    """A law for intervals. It turns noise into intervals, so that a ramp changes the law, not the noise."""

    atrial_kick: ClassVar[bool] = False
    """Whether the atria contract in step with the ventricles; if not, contractility follows the intervals."""
    fibrillating: ClassVar[bool] = False
    organised: ClassVar[bool] = False
    """Whether each impulse makes the atria contract as a whole."""
    reflex_rate: ClassVar[str | None] = None
    """The effector of the reflex that speeds this source up."""
    shortest_ms: ClassVar[float] = 0.0
    """Intervals up to this length are drawn again."""

    def average_ms(self) -> float:
        """Return the mean interval in ms."""
        return float(self.intervals(np.zeros(1))[0])

    def noise(self, rng: np.random.Generator, expected: int) -> Noise:
        """Return a block of zero-mean noise, a row an interval, for a phase of `expected` intervals."""
        raise NotImplementedError

    def intervals(self, noise: Noise) -> Noise:
        """Return the intervals in ms for rows of noise."""
        raise NotImplementedError


class Pearson4(Source):
    """Fibrillating atria: independent Pearson type IV intervals (Plappert 2022)."""

    fibrillating = True
    shape = ("skewness", "kurtosis")
    reflex_rate = "atrial_rate"

    model: Literal["pearson4"] = "pearson4"
    mean_ms: float = parameter(150.0, 50, 1000, "ms", "mean atrial interval")
    sd_ms: Spread = parameter(20.0, 0, 200, "ms", "standard deviation of the intervals")
    skewness: float = parameter(1.0, -4, 4, "", "skewness")
    kurtosis: float = parameter(6.0, 3, 100, "", "kurtosis, not excess")

    @model_validator(mode="after")
    def _check_moments(self) -> Self:
        """Refuse a skewness and a kurtosis that no Pearson type IV distribution has."""
        if not noise.is_pearson4(self.skewness, self.kurtosis):
            raise ValueError(
                f"skewness {self.skewness:g} with kurtosis {self.kurtosis:g} is outside the Pearson type IV "
                "region. Raise the kurtosis, or bring the skewness nearer to 0."
            )
        return self

    def noise(self, rng: np.random.Generator, expected: int) -> Noise:
        return noise.pearson4(rng, self.skewness, self.kurtosis)

    def intervals(self, noise: Noise) -> Noise:
        return self.mean_ms + self.sd_ms * noise


class Poisson(Source):
    """Fibrillating atria: a Poisson process."""

    fibrillating = True
    reflex_rate = "atrial_rate"

    model: Literal["poisson"] = "poisson"
    mean_ms: float = parameter(150.0, 50, 1000, "ms", "mean atrial interval")

    def noise(self, rng: np.random.Generator, expected: int) -> Noise:
        return rng.standard_exponential(noise.WHITE_BLOCK) - 1

    def intervals(self, noise: Noise) -> Noise:
        return self.mean_ms * (1 + noise)


class Flutter(Source):
    """Atrial flutter: independent Gaussian intervals. The defaults are the patient of Jørgensen 2002."""

    organised = True

    model: Literal["flutter"] = "flutter"
    mean_ms: float = parameter(229.0, 100, 1000, "ms", "mean atrial interval")
    sd_ms: Spread = parameter(5.0, 0, 100, "ms", "standard deviation of the intervals")

    def noise(self, rng: np.random.Generator, expected: int) -> Noise:
        return rng.standard_normal(noise.WHITE_BLOCK)

    def intervals(self, noise: Noise) -> Noise:
        return self.mean_ms + self.sd_ms * noise


class Sinus(Source):
    """Sinus rhythm: Gaussian intervals with a 1/f spectrum (Scarsoglio 2014)."""

    atrial_kick = True
    organised = True
    reflex_rate = "sinus_rate"
    shortest_ms = 200.0

    model: Literal["sinus"] = "sinus"
    mean_ms: float = parameter(800.0, 250, 3000, "ms", "mean interval")
    sd_ms: Spread = parameter(56.0, 0, 500, "ms", "standard deviation of the intervals")

    def noise(self, rng: np.random.Generator, expected: int) -> Noise:
        return noise.pink(rng, expected)

    def intervals(self, noise: Noise) -> Noise:
        return self.mean_ms + self.sd_ms * noise


class Emg(Source):
    """Beats of AF: a pink Gaussian time plus an independent exponential one (Scarsoglio 2014)."""

    fibrillating = True
    reflex_rate = "ventricular_rate"
    shortest_ms = 200.0

    model: Literal["emg"] = "emg"
    mean_ms: float | None = parameter(None, 250, 3000, "ms", "mean interval, in place of gaussian_mean_ms")
    sd_ms: float | None = parameter(None, 10, 1000, "ms", "sd of the intervals, in place of gaussian_sd_ms")
    rate_hz: float = parameter(6.0, 1, 100, "Hz", "rate of the exponential part, γ")
    gaussian_mean_ms: float | None = parameter(
        None, 100, 3000, "ms", "mean of the Gaussian part; 500 if unset"
    )
    gaussian_sd_ms: Spread | None = parameter(None, 0, 500, "ms", "sd of the Gaussian part; 50 if unset")

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        """Refuse a mean or an sd that is given twice or is below its exponential part, and too fast a rhythm."""
        for name in ("mean_ms", "sd_ms"):
            total_ms = getattr(self, name)
            if total_ms is not None and getattr(self, f"gaussian_{name}") is not None:
                raise ValueError(f"{name} and gaussian_{name} say the same thing. Give one of them.")
            if total_ms is not None and total_ms < self._exponential_ms():
                raise ValueError(
                    f"{name} = {total_ms:g} is less than its exponential part, 1/rate_hz = "
                    f"{self._exponential_ms():.0f} ms. Raise it, or raise rate_hz above {1000 / total_ms:.3g}."
                )
        if self.average_ms() < 250:
            raise ValueError(f"the mean interval is {self.average_ms():.0f} ms. Make it 250 ms or more.")
        return self

    def average_ms(self) -> float:
        if self.mean_ms is not None:
            return self.mean_ms
        if self.gaussian_mean_ms is not None:
            return self.gaussian_mean_ms + self._exponential_ms()
        return _DEFAULT_GAUSSIAN_MEAN_MS + self._exponential_ms()

    def ramp_ends(self, after: Self) -> tuple[Self, Self]:
        """Return this source and `after`, both with their mean and sd under the keys that `after` uses."""
        mean_key = "gaussian_mean_ms" if after.mean_ms is None else "mean_ms"
        sd_key = "gaussian_sd_ms" if after.sd_ms is None else "sd_ms"
        return self._expressed_in(mean_key, sd_key), after._expressed_in(mean_key, sd_key)

    def _expressed_in(self, mean_key: str, sd_key: str) -> Self:
        """Return an equal source that has these two keys set, and their alternatives unset."""
        values = {
            "mean_ms": self.average_ms(),
            "sd_ms": self.sd_ms or math.hypot(self._sd_of_gaussian_ms(), self._exponential_ms()),
            "gaussian_mean_ms": self.gaussian_mean_ms or self.average_ms() - self._exponential_ms(),
            "gaussian_sd_ms": self._sd_of_gaussian_ms(),
        }
        all_unset = dict.fromkeys(values)
        return self.model_copy(update=all_unset | {mean_key: values[mean_key], sd_key: values[sd_key]})

    def _exponential_ms(self) -> float:
        """Return the mean of the exponential part, which is also its standard deviation."""
        return 1000 / self.rate_hz

    def _sd_of_gaussian_ms(self) -> float:
        """Return the standard deviation of the Gaussian part, whichever key gives it."""
        if self.sd_ms is not None:
            return math.sqrt(max(self.sd_ms**2 - self._exponential_ms() ** 2, 0))
        if self.gaussian_sd_ms is not None:
            return self.gaussian_sd_ms
        return _DEFAULT_GAUSSIAN_SD_MS

    def noise(self, rng: np.random.Generator, expected: int) -> Noise:
        gaussian = noise.pink(rng, expected)
        return np.column_stack([gaussian, rng.standard_exponential(gaussian.size) - 1])

    def intervals(self, noise: Noise) -> Noise:
        gaussian, exponential = noise.T
        return self.average_ms() + self._sd_of_gaussian_ms() * gaussian + self._exponential_ms() * exponential


class Paced(Source):
    """Beats at a fixed rate, with the atria in step."""

    atrial_kick = True

    model: Literal["paced"] = "paced"
    mean_ms: float = parameter(800.0, 200, 6000, "ms", "the interval")

    def noise(self, rng: np.random.Generator, expected: int) -> Noise:
        return np.zeros(noise.WHITE_BLOCK)

    def intervals(self, noise: Noise) -> Noise:
        return self.mean_ms + noise


class Reading(Section):
    """A recording, and how to read it. The keys are the options of `desim import`."""

    file: str = option(..., "the recording, relative to the scenario")
    unit: Literal["ms", "s", "samples"] | None = option(
        None, "unit of the numbers, where the file does not say"
    )
    column: str | int | None = option(None, "the column to read, by name or number")
    sheet: str | int | None = option(None, "the sheet of a workbook, or the block of a LabChart file")
    kind: str | None = option(None, "what the numbers are, such as intervals or times")
    decimal: Literal["point", "comma"] | None = option(None, "the decimal mark of a text file")
    rate_hz: float | None = parameter(None, 1, 100_000, "Hz", "sampling rate, where the file does not say")
    lead: str | int | None = option(None, "the ECG lead")
    pressure: str | int | None = option(None, "the arterial pressure channel")
    electrogram: str | int | None = option(None, "the atrial channel")
    detect: bool = switch(False, "find the beats in the signals, although there are annotations")
    annotation: str | None = option(None, "suffix of the WFDB annotation that holds the beats")
    start_s: float | None = parameter(None, 0, 1e10, "s", "start of the window to read")
    end_s: float | None = parameter(None, 0, 1e10, "s", "end of the window to read")
    af_only: bool = switch(False, "keep only the episodes labelled AF")

    def options(self) -> dict[str, Any]:
        """Return the keyword arguments for the readers."""
        return self.model_dump(exclude={"file", "model"}, exclude_defaults=True)


class Recorded(Reading):
    """Impulses or beats from a recording. They keep their times."""

    atrial_kick: ClassVar[bool] = False
    organised: ClassVar[bool] = False

    model: Literal["recorded"] = "recorded"


if TYPE_CHECKING:
    Atria = Source | Recorded
    Rhythm = Source | Recorded
else:
    Atria = one_of(Pearson4 | Poisson | Flutter | Sinus | Recorded)
    Rhythm = one_of(Sinus | Emg | Paced | Recorded)
