"""The seam for kinds of interval."""

from typing import ClassVar

from bsjax.families.parameters import Range


class IntervalKind:
    """What results, tables and studies need to know of a kind of interval.

    A subclass also computes the interval, from a normal approximation (`NormalInterval`), from the
    likelihood (`LikelihoodInterval`) or from resamples (`BootstrapInterval`). The kinds in this
    file are by-products of their methods.
    """

    name: ClassVar[str]
    ranges: ClassVar[tuple[Range, ...]] = tuple(Range)
    """The ranges of the quantities that it applies to."""
    may_be_open: ClassVar[bool] = False
    """Whether an end can lie on the edge of the range because the data do not bound it."""
    may_be_absent: ClassVar[bool] = False
    """Whether only some quantities have it. The others have NaN ends with no caution."""
    is_credible: ClassVar[bool] = False
    """Whether it is an interval of a posterior."""
    one_sided_as: ClassVar[str | None] = None
    """Another kind whose end it takes when only one end is wanted."""


class EqualTailed(IntervalKind):
    name = "equal-tailed"
    is_credible = True


class HighestDensity(IntervalKind):
    name = "hpd"
    is_credible = True
    # A one-sided bound is a quantile, whichever kind of interval was asked for.
    one_sided_as = EqualTailed.name


class Exact(IntervalKind):
    """The one-sided bound from a test in which no unit failed."""

    name = "exact"


class Own(IntervalKind):
    """An interval that a user's estimator gives."""

    name = "own"
    may_be_absent = True
