"""How many digits a number gets in a table.

However few decimals are asked for, a number that is not zero never reads as 0, one below 1 never
reads as 1, since it may be a probability, and a huge one gets an exponent.
"""

import math
import statistics
from collections.abc import Sequence
from decimal import Decimal

_FLOAT_DIGITS = 15
"""A float's further digits are rounding error."""
_MOST_DIGITS_NEEDED = 10
"""An error that is smaller than this many digits of its value is taken for rounding error."""
_PLAIN_DIGITS = 5
"""The significant digits of a number that is as good as exact."""
_MOST_SPARE_DECIMALS = 2
"""How many more decimals than it needs an entry may get, to match the rest of its column."""
_MOST_BRACKETED_DIGITS = 5


def _power(value: float) -> int:
    """The power of ten of the first digit."""
    return Decimal(repr(float(value))).adjusted() if value else 0


def decimals_for_digits(value: float, digits: int) -> int:
    """The decimals that show `digits` significant digits. Rounding to tens counts as −1."""
    return digits - 1 - _power(value)


def digits_below_one(value: float, digits: int) -> int:
    """`digits`, or as many more as keep a value just below 1 from being rounded up to 1."""
    if not 0 < value < 1:
        return digits
    counts = range(digits, _FLOAT_DIGITS + 1)
    return next((count for count in counts if float(f"{value:.{count}g}") < 1), digits)


def significant(value: float, digits: int) -> str:
    """A number to `digits` significant digits, without trailing zeros.

    >>> significant(0.541123, 4), significant(2.0, 4), significant(0.999996, 4)
    ('0.5411', '2', '0.999996')
    """
    return f"{value:.{digits_below_one(value, digits)}g}"


def rounded(value: float | None, decimals: int) -> str:
    """A number to `decimals` places, or to as many more as keep it from reading as 0 or 1.

    >>> rounded(0.12345, 3), rounded(-0.00004, 3), rounded(0.9996, 3), rounded(0.0, 3)
    ('0.123', '-0.00004', '0.9996', '0.000')
    >>> rounded(4.5e-9, 10), rounded(1.234e59, -57), rounded(1.234e59, 3)
    ('4.5e-09', '1.23e+59', '1.2340e+59')
    """
    if value is None or math.isnan(value):
        return "-"
    if math.isinf(value):
        return str(value)
    if value == 0:
        return f"{0:.{decimals}f}" if 0 < decimals <= 6 else "0"
    if _power(value) < -max(decimals, 1):
        # Only its first digit is shown, and rounding may move that: 0.00096 becomes 0.001.
        value = float(f"{value:.0e}")
    power = _power(value)
    digits = power + 1 + decimals
    if digits > _FLOAT_DIGITS:
        digits = _PLAIN_DIGITS
    digits = digits_below_one(value, max(digits, 1))
    decimals = decimals_for_digits(value, digits)
    is_huge, is_tiny = power >= 7 and decimals < 0, power < -3 and decimals > 6
    if is_huge or is_tiny:
        return f"{value:.{digits - 1}e}"
    return f"{value:.{max(decimals, 0)}f}"


def decimals_needed(value: float | None, resolution: float, digits: int) -> int | None:
    """The decimals that show both a change of `resolution` and `digits` digits of the value.

    A resolution of zero or NaN means that none is known. The answer is `None` for a value that
    any number of decimals would suit, such as a missing one.
    """
    if value is None or not math.isfinite(value):
        return None
    has_resolution = 0 < resolution < math.inf
    if value == 0:
        return decimals_for_digits(resolution, 1) if has_resolution else None
    if not has_resolution:
        return decimals_for_digits(value, max(digits, 3))
    decimals = decimals_for_digits(resolution, 1)
    if decimals > decimals_for_digits(value, _MOST_DIGITS_NEEDED):
        # So small an error is that of the arithmetic, and the value is as good as exact.
        return decimals_for_digits(value, _PLAIN_DIGITS)
    return max(decimals, decimals_for_digits(value, digits)) if digits else decimals


def column(values: Sequence[float | None], needs: Sequence[int | None]) -> list[str]:
    """The entries of a column, given each one's `decimals_needed`.

    A column reads best with one number of decimals, so entries with similar needs all get the
    largest of them. An entry on another scale keeps its own, and has no effect on the rest.

    >>> column([0.024, 0.31, 1.2e59, 3.1e-7, None], [4, 3, -58, 8, None])
    ['0.0240', '0.3100', '1.2e+59', '3.1e-07', '-']
    """
    fractional = [need for need in needs if need is not None and need >= 0]
    typical = statistics.median_low(fractional) if fractional else 0
    shared = max((need for need in fractional if need <= typical + _MOST_SPARE_DECIMALS), default=0)

    def decimals(need: int | None) -> int:
        if need is None or max(shared - _MOST_SPARE_DECIMALS, 0) <= need <= shared:
            return shared
        return need

    return [rounded(value, decimals(need)) for value, need in zip(values, needs, strict=True)]


def chance(value: float | None, decimals: int, *, percent: bool = False) -> str:
    """A probability or a share to `decimals` places, or as a bound if it is almost 0 or 1.

    >>> chance(0.25, 3), chance(1e-40, 3), chance(0.9999, 3), chance(1.0, 3)
    ('0.250', '<0.001', '>0.999', '1.000')
    >>> chance(0.996, 0, percent=True)
    '>99%'
    """
    if value is None or math.isnan(value):
        return "-"
    whole, unit = (100, "%") if percent else (1, "")
    step, shown = 10.0**-decimals, round(whole * value, decimals)
    if value > 0 and shown == 0:
        return f"<{step:.{decimals}f}{unit}"
    if value < 1 and shown == whole:
        return f">{whole - step:.{decimals}f}{unit}"
    return rounded(shown, decimals) + unit


def with_error(value: float, error: float) -> str:
    """A number up to the first digit of its error, which follows in brackets.

    The brackets count in units of the last digit shown.

    >>> with_error(0.95123, 0.0048), with_error(1234.5, 38.0), with_error(2.53e-9, 3e-10)
    ('0.951(5)', '1230(40)', '2.5(3)e-9')

    A number that is smaller than its error still gets its first digit.

    >>> with_error(-0.004, 0.021), with_error(3e-17, 0.021), with_error(1.5e200, math.inf)
    ('-0.004(21)', '3e-17+/-0.02', '1.5e+200+/-inf')
    """
    if math.isnan(value):
        return "-"
    if math.isinf(value) or not error > 1e-12 * abs(value):
        return significant(value, 4)
    if math.isinf(error):
        return f"{significant(value, 4)}+/-inf"
    exact_value, exact_error = Decimal(float(value)), Decimal(float(error))
    last_place = Decimal(f"{error:.0e}").adjusted()
    if value and round(exact_value.scaleb(-last_place)) == 0:
        last_place = Decimal(f"{value:.0e}").adjusted()
    value_units, error_units = (round(x.scaleb(-last_place)) for x in (exact_value, exact_error))
    if error_units >= 10**_MOST_BRACKETED_DIGITS:
        return f"{significant(value, 1)}+/-{error:.1g}"
    shown = Decimal(value_units).scaleb(last_place)
    power = shown.adjusted()
    if -5 < power < 6:
        return f"{shown:f}({error_units * 10 ** max(0, last_place)})"
    return f"{shown.scaleb(-power):f}({error_units})e{power}"
