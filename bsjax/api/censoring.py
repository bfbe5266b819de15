"""`censor`: a censored sample drawn from complete data."""

from typing import Any

from bsjax.data.lifetimes import Lifetimes
from bsjax.defaults import DEFAULT_SEED
from bsjax.errors import DataError, unknown
from bsjax.fitting.censoring import censored
from bsjax.fitting.problem import READING_KEYWORDS
from bsjax.io import read
from bsjax.schemes import Scheme

_KEYWORDS = sorted({*READING_KEYWORDS, "covariates"})


def censor(
    data: Any, scheme: Scheme | str, *, seed: int = DEFAULT_SEED, **reading: Any
) -> Lifetimes:
    """Put the units of a complete data set on test, and keep what the scheme would have seen.

    Each failure time in the result is one of the data's. Tied units fail one at a time, in a random
    order. Unless the scheme is joint, each group and each level of a stress is a test of its own.
    The result remembers its scheme, so `fit` and its bootstrap need not be told.

    Args:
        data: `Lifetimes` in which every unit fails, or anything that `read` takes.
        scheme: A built-in scheme, or text such as `"progressive(failures=15, removals=first)"`.
            Text may leave out `n`, `sizes` or `cycles`, and the test then takes all the units that
            it can. A smaller test takes a random subset, with a warning in the result's `source`.
        seed: Fixes every random choice.
        **reading: Any argument of `read`.

    Returns:
        The censored `Lifetimes`.

    Raises:
        DataError: If the data are not complete, or are too few for the scheme.

    >>> censor([1.2, 3.4, 0.7, 5.1, 2.2, 3.4], "progressive(failures=4, removals=first)")
    Lifetimes(6 units: 4 failures, 2 right-censored)
    """
    if misnamed := [name for name in reading if name not in _KEYWORDS]:
        raise unknown("argument", misnamed[0], _KEYWORDS)
    if not isinstance(data, Lifetimes):
        data = read(data, **reading)
    elif reading:
        raise DataError(
            f"{min(reading)}= says how to read a table, but these are Lifetimes already."
        )
    return censored(data, scheme, seed)
