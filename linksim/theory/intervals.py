"""Confidence intervals. Under fading, errors cluster, so the unit of evidence is a realisation."""

import math
from dataclasses import dataclass

from scipy import special

from blocks.counters import error_rate


def student_quantile(confidence: float, samples: int) -> float:
    """The two-sided critical value of Student's t for a mean of this many samples."""
    return float(special.stdtrit(samples - 1, (1 + confidence) / 2))


def binomial_interval(errors: float, trials: float, confidence: float) -> tuple[float, float]:
    """The Clopper-Pearson interval, for independent trials."""
    tail = (1 - confidence) / 2
    low = special.betaincinv(errors, trials - errors + 1, tail) if errors > 0 else 0.0
    high = special.betaincinv(errors + 1, trials - errors, 1 - tail) if errors < trials else 1.0
    return float(low), float(high)


@dataclass
class RunningMean:
    """A mean and its Student interval, by Welford's update."""

    count: int = 0
    _mean: float = 0.0
    _spread: float = 0.0

    def add(self, value: float) -> None:
        self.count += 1
        step = value - self._mean
        self._mean += step / self.count
        self._spread += step * (value - self._mean)

    @property
    def mean(self) -> float:
        return self._mean if self.count else math.nan

    def half_width(self, confidence: float) -> float:
        if self.count < 2:
            return math.nan
        variance = self._spread / (self.count - 1) / self.count
        return student_quantile(confidence, self.count) * math.sqrt(variance)


@dataclass
class RunningErrorRate:
    """A pooled error rate whose errors come in clusters, one per channel realisation."""

    clusters: int = 0
    errors: int = 0
    trials: int = 0
    # Sums of errors², errors × trials and trials², exact as Python integers.
    _ee: int = 0
    _et: int = 0
    _tt: int = 0

    def add(self, errors: int, trials: int) -> None:
        if trials:
            self.clusters += 1
            self.errors += errors
            self.trials += trials
            self._ee += errors * errors
            self._et += errors * trials
            self._tt += trials * trials

    @property
    def rate(self) -> float:
        return error_rate(self.errors, self.trials)

    def interval(self, confidence: float) -> tuple[float, float]:
        """Korn and Graubard's interval: Clopper-Pearson at the effective sample size.

        That size is what independent trials would need to vary as little as the clusters do.
        With no errors, or one cluster, there is no spread to measure: the interval is then
        binomial, and speaks only for the realisations that were drawn.
        """
        if not self.trials:
            return math.nan, math.nan
        errors, trials, clusters = self.errors, self.trials, self.clusters
        effective = float(trials)
        residual = self._ee * trials**2 - 2 * self._et * errors * trials + self._tt * errors**2
        if residual > 0:
            variance = residual / trials**4 * clusters / (clusters - 1)
            widening = student_quantile(confidence, clusters) / special.ndtri((1 + confidence) / 2)
            effective = min(effective, self.rate * (1 - self.rate) / variance / widening**2)
        return binomial_interval(self.rate * effective, effective, confidence)
