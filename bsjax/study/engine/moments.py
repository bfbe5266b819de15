"""Central moments of a series of replicates, which add exactly from one chunk to the next."""

from typing import Any, NamedTuple

import numpy as np


class Moments(NamedTuple):
    """The count, mean and sums of powers of deviations of one series, for each estimate."""

    n: np.ndarray
    mean: np.ndarray
    second: np.ndarray
    third: np.ndarray
    fourth: np.ndarray

    @classmethod
    def of(cls, values: Any, *, higher: bool = False) -> "Moments":
        """The moments over the first axis, ignoring NaN. The third and fourth need `higher`."""
        arrays = values.__array_namespace__()
        missing = arrays.isnan(values)
        # In NumPy, the counting and masking passes can be skipped if no value is missing.
        complete = arrays is np and not missing.any()
        count = len(values) - (np.zeros(values.shape[1:], int) if complete else missing.sum(axis=0))
        total = (values if complete else arrays.where(missing, 0.0, values)).sum(axis=0)
        mean = total / arrays.maximum(count, 1)
        centred = values - mean[None]
        if not complete:
            centred = arrays.where(missing, 0.0, centred)
        if not higher:
            centred *= centred
            return cls(count, mean, centred.sum(axis=0), 0 * count, 0 * count)
        # NumPy is quicker when it can overwrite an array than when it must make another.
        squares = centred * centred
        second = squares.sum(axis=0)
        centred *= squares
        squares *= squares
        return cls(count, mean, second, centred.sum(axis=0), squares.sum(axis=0))

    def merged(self, other: "Moments") -> "Moments":
        """The moments of both series together (Pébay 2008)."""
        count = self.n + other.n
        a, b = self.n / np.maximum(count, 1), other.n / np.maximum(count, 1)
        gap, cross = other.mean - self.mean, count * a * b
        return Moments(
            count,
            # Equal means must stay exact, or a coverage of one would gain an error.
            np.where(gap == 0, self.mean, a * self.mean + b * other.mean),
            self.second + other.second + cross * gap**2,
            self.third
            + other.third
            + cross * gap**3 * (a - b)
            + 3 * gap * (a * other.second - b * self.second),
            self.fourth
            + other.fourth
            + cross * gap**4 * (a * a - a * b + b * b)
            + 6 * gap**2 * (a * a * other.second + b * b * self.second)
            + 4 * gap * (a * other.third - b * self.third),
        )

    def average(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and its standard error."""
        error = np.sqrt(self.second / (self.n * (self.n - 1)))
        return np.where(self.n > 0, self.mean, np.nan), error

    def deviation(self) -> tuple[np.ndarray, np.ndarray]:
        """The standard deviation, and its standard error without assuming normality."""
        n = self.n
        variance = np.where(n > 1, self.second / (n - 1), np.nan)
        error = np.sqrt((self.fourth / n - variance**2 * (n - 3) / (n - 1)) / (4 * n * variance))
        return np.sqrt(variance), np.where(variance == 0, 0.0, error)

    def root_mean_square(self) -> tuple[np.ndarray, np.ndarray]:
        """The root mean square, and its standard error by the delta method."""
        n, mean = self.n, self.mean
        square = mean**2 + self.second / n
        scatter = (
            self.fourth - self.second**2 / n + 4 * mean * self.third + 4 * mean**2 * self.second
        )
        error = np.sqrt(np.maximum(scatter, 0) / (n * (n - 1)) / (4 * square))
        return np.sqrt(square), np.where(square == 0, 0.0, error)
