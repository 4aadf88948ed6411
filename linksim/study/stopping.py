"""The [stop] table: how many channel realisations each point gets."""

from typing import Annotated, ClassVar

from pydantic import Field

from linksim.settings import Settings
from linksim.theory.intervals import RunningErrorRate, RunningMean

MAX_REALIZATIONS = 10_000_000
Count = Annotated[int, Field(ge=1, le=MAX_REALIZATIONS)]


class Stop(Settings):
    """A fixed number of `realizations` or, with a target, their cap."""

    table: ClassVar[str] = "stop"

    realizations: Count | None = None
    sum_rate_ci: Annotated[float, Field(gt=0)] | None = None
    ser_precision: Annotated[float, Field(gt=0, lt=1)] | None = None
    min_realizations: Annotated[int, Field(ge=2, le=MAX_REALIZATIONS)] = 20
    confidence: Annotated[float, Field(ge=0.5, lt=1)] = 0.95

    @property
    def has_target(self) -> bool:
        return self.sum_rate_ci is not None or self.ser_precision is not None

    def limit(self, recorded: int | None) -> int:
        """The most realisations that a point gets, given how many its channel file holds."""
        return self.realizations or recorded or (1000 if self.has_target else 100)

    def reason(self, rate: RunningMean, errors: RunningErrorRate | None, limit: int) -> str | None:
        """Why a point is finished, or None. `errors` is None for a point without a link."""
        if self.has_target and rate.count >= self.min_realizations:
            targets = {}
            if self.sum_rate_ci is not None:
                targets["sum_rate_ci"] = rate.half_width(self.confidence) <= self.sum_rate_ci
            if self.ser_precision is not None and errors is not None:
                low, high = errors.interval(self.confidence)
                targets["ser_precision"] = (high - low) / 2 <= self.ser_precision * errors.rate
            if targets and all(targets.values()):
                return " and ".join(targets)
        if rate.count >= limit:
            return "cap" if self.has_target else "count"
        return None
