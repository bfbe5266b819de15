"""How a computation ended, as codes that can travel through `jit` and `vmap`."""

import enum


class Status(enum.IntEnum):
    """Whether a result holds an estimate. Compare it with a result's integer `status`.

    >>> str(Status.NO_MAXIMUM)
    'no-maximum'
    """

    OK = 0
    NO_MAXIMUM = 1
    NOT_CONVERGED = 2
    IMPROPER_POSTERIOR = 3
    INVALID_DATA = 4
    BREAKDOWN = 5
    """An approximation has no maximum to expand about, or gives an impossible value."""
    NEVER_ENDS = 6
    """A simulated test waits for the failure of a unit that is cured."""

    def __str__(self) -> str:
        return self.name.lower().replace("_", "-")

    def __format__(self, spec: str) -> str:
        return format(str(self), spec)


class Caution(enum.IntFlag):
    """Reasons to distrust the summary of one quantity. Several can hold at once.

    The warning that users see for each flag, in `bsjax.text.messages`, says what it means.
    """

    INACCURATE = enum.auto()
    TAIL_SETS_MEAN = enum.auto()
    TAIL_SETS_SD = enum.auto()
    INFINITE_EXPECTATION = enum.auto()
    PRIOR_LIMITS = enum.auto()
    NEGATIVE_VARIANCE = enum.auto()
    OUT_OF_RANGE = enum.auto()
    NO_TILTED_MODE = enum.auto()
    UNRELIABLE_WEIGHTS = enum.auto()
    UNMIXED = enum.auto()
    DIVERGENT = enum.auto()
    NO_INTERVAL = enum.auto()
    LOST_RESAMPLES = enum.auto()
    MULTIMODAL = enum.auto()
    INFINITE_VALUE = enum.auto()
    UNDEFINED = enum.auto()
    NO_FAILURES = enum.auto()
    ON_BOUNDARY = enum.auto()
    CAUSE_NOT_SEEN = enum.auto()
    NO_MLE = enum.auto()
    PLATEAU = enum.auto()
    OUT_OF_REACH = enum.auto()
    UNSTEADY_SD = enum.auto()
    POORLY_DETERMINED = enum.auto()

    @property
    def words(self) -> list[str]:
        """The name of each flag that is set, such as `no-interval`."""
        return [str(flag.name).lower().replace("_", "-") for flag in self]
