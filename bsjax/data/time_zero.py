"""What becomes of rows at time zero, which only some models can explain.

By default a failure at time zero is refused, and a unit that is censored then is left out, since
under most laws it carries no information. Code that knows that the model allows both says so with
`expecting`.
"""

import contextlib
import contextvars
from collections.abc import Iterator

REFUSAL = (
    "a failure time is zero, but lifetimes are positive. Record a unit that failed before its "
    "first inspection as left-censored: lower 0, upper the inspection time. If units were dead on "
    'arrival, fit a family such as "zero-inflated(weibull)" to the file or the table itself.'
)
LEFT_OUT = "censored at time zero left out: such units carry no information."

is_possible: contextvars.ContextVar[bool] = contextvars.ContextVar("zero", default=False)
"""Whether the model lets a unit fail at time zero."""


@contextlib.contextmanager
def expecting(*, failures: bool) -> Iterator[None]:
    """Keep every row at time zero, or without `failures`, refuse a failure then by its row."""
    token = is_possible.set(failures)
    try:
        yield
    finally:
        is_possible.reset(token)
