"""The stopping rules that have names. Their arguments are the letters that papers use."""

from bsjax.errors import DataError
from bsjax.errors.arguments import is_traced, number_between, whole_number
from bsjax.schemes.base import MAX_UNITS
from bsjax.schemes.progressive import Removals, read_removals
from bsjax.schemes.stopping_rule import StoppingRule


def _require_order(**pair: float) -> None:
    """Of the two keywords, the first must not exceed the second."""
    (first, low), (second, high) = ((k, number_between(k, v)) for k, v in pair.items())
    if not is_traced(low, high) and low > high:
        raise DataError(f"{first} must not exceed {second}, but they are {low:g} and {high:g}.")


def _plan_length(removals: Removals, n: int | None, r: int | None) -> int:
    r = None if r is None else whole_number("r", r, most=whole_number("n", n or MAX_UNITS))
    return len(read_removals(removals, n, r)[0])


class GeneralizedHybridTypeI(StoppingRule):
    """The test of `n` units stops at max(x[k], min(x[r], T)), so it has `k` to `r` failures.

    >>> GeneralizedHybridTypeI(n=10, k=2, r=5, T=3.0).observe([1.2, 3.4]).right.time.tolist()
    [3.4]
    """

    kind = "generalized-hybrid-type1"

    def __init__(self, n: int, k: int, r: int, T: float) -> None:
        super().__init__(n, "max(x[k], min(x[r], T))", k=k, r=r, T=T)
        _require_order(k=k, r=r)


class GeneralizedHybridTypeII(StoppingRule):
    """The test of `n` units stops at min(max(x[r], T1), T2), so between `T1` and `T2`.

    >>> GeneralizedHybridTypeII(n=10, r=2, T1=4.0, T2=6.0).observe([1.2, 3.4]).right.time.tolist()
    [4.0]
    """

    kind = "generalized-hybrid-type2"

    def __init__(self, n: int, r: int, T1: float, T2: float) -> None:
        super().__init__(n, "min(max(x[r], T1), T2)", r=r, T1=T1, T2=T2)
        _require_order(T1=T1, T2=T2)


class UnifiedHybrid(StoppingRule):
    """The test of `n` units stops at max(x[k], min(max(x[r], T1), T2)).

    >>> UnifiedHybrid(n=10, k=2, r=5, T1=2.0, T2=6.0).observe([1.2, 3.4]).right.time.tolist()
    [6.0]
    """

    kind = "unified-hybrid"

    def __init__(self, n: int, k: int, r: int, T1: float, T2: float) -> None:
        super().__init__(n, "max(x[k], min(max(x[r], T1), T2))", k=k, r=r, T1=T1, T2=T2)
        _require_order(k=k, r=r)
        _require_order(T1=T1, T2=T2)


class GeneralizedProgressiveHybrid(StoppingRule):
    """A progressive test, planned for `r` failures, that stops at max(x[k], min(x[r], T)).

    `removals` is as in `Progressive`, and a list of them implies `n` and `r`.

    >>> GeneralizedProgressiveHybrid([2, 0, 1], k=2, T=3.0).observe([1.2, 3.4]).right.time.tolist()
    [1.2, 3.4]
    """

    kind = "generalized-progressive-hybrid"

    def __init__(
        self, removals: Removals, k: int, T: float, *, n: int | None = None, r: int | None = None
    ) -> None:
        r = _plan_length(removals, n, r)
        _require_order(k=k, r=r)
        super().__init__(n, "max(x[k], min(x[r], T))", removals=removals, k=k, r=r, T=T)


class ImprovedAdaptiveProgressive(StoppingRule):
    """A progressive test that withdraws no unit after `T1`, and stops at min(x[r], T2).

    `removals` is as in `Progressive`, and a list of them implies `n` and `r`.

    >>> scheme = ImprovedAdaptiveProgressive([2, 1, 0], T1=2.0, T2=4.0)
    >>> scheme.observe([1.2, 3.4]).right.time.tolist()
    [1.2, 4.0]
    """

    kind = "improved-adaptive-progressive"

    def __init__(
        self,
        removals: Removals,
        T1: float,
        T2: float,
        *,
        n: int | None = None,
        r: int | None = None,
    ) -> None:
        r = _plan_length(removals, n, r)
        _require_order(T1=T1, T2=T2)
        super().__init__(n, "min(x[r], T2)", removals=removals, adapt_at=T1, r=r, T2=T2)
