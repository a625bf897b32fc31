"""Noise of mean 0 and standard deviation 1, from which sources make their intervals."""

import math

import numpy as np
from numpy.typing import NDArray

WHITE_BLOCK = 2048
"""White noise comes in blocks of one size, so a longer run starts with the beats of a shorter one."""


def pink(rng: np.random.Generator, count: int) -> NDArray[np.float64]:
    """Return at least `count` Gaussian values with a 1/f spectrum, rescaled after filtering."""
    count = min(max(count, 16), 2**21)
    spectrum = np.fft.rfft(rng.standard_normal(count))
    spectrum[0] = 0
    spectrum[1:] /= np.sqrt(np.arange(1, spectrum.size))
    noise = np.fft.irfft(spectrum, count)
    return noise / noise.std()


def is_pearson4(skewness: float, kurtosis: float) -> bool:
    """Tell whether these moments lie in the region of Pearson's type IV."""
    if 2 * kurtosis - 3 * skewness**2 - 6 <= 0:
        return False
    r = _exponent(skewness, kurtosis)
    return 16 * (r - 1) > skewness**2 * (r - 2) ** 2


def pearson4(rng: np.random.Generator, skewness: float, kurtosis: float) -> NDArray[np.float64]:
    """Return a block of Pearson type IV values: exact rejection sampling of their arctangent."""
    r = _exponent(skewness, kurtosis)
    s = math.sqrt(16 * (r - 1) - skewness**2 * (r - 2) ** 2)
    nu = -r * (r - 2) * skewness / s
    scale, location, mode = s / 4, -(r - 2) * skewness / 4, math.atan(-nu / r)

    z = rng.standard_normal(WHITE_BLOCK)
    y = mode + z / math.sqrt(r)
    log_u = -rng.standard_exponential(WHITE_BLOCK)
    tan_y = np.tan(y)
    log_cos_ratio = -0.5 * np.log(1 + tan_y * tan_y) - math.log(math.cos(mode))
    accepted = (np.abs(y) < math.pi / 2) & (log_u <= r * log_cos_ratio - nu * (y - mode) + z * z / 2)
    return location + scale * tan_y[accepted]


def _exponent(skewness: float, kurtosis: float) -> float:
    return 6 * (kurtosis - skewness**2 - 1) / (2 * kurtosis - 3 * skewness**2 - 6)
