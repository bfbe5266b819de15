"""Lazy numbers that carry their logarithms, so that a formula neither underflows nor cancels.

A formula is evaluated to a tree of `Number`s. Each can give its `value`, or its `log`, which is
again a `Number` and is worked out from the tree's form, not from the rounded value.

Take S = 1 − (1 − exp(−x))ᵃ for large x. As typed, it rounds to zero. But the power p has log p = a
log(1 − exp(−x)), and the logarithm of |log p| is log a − x to full precision. Since S is −log p to
first order, log S is log a − x too.

Each number also has bounds that hold for all inputs. These give signs while the formula is being
built, and so decide which rewriting is safe. Nothing is computed until a `value` is asked for.
"""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Self

import jax.numpy as jnp
from jax import Array

from bsjax.numerics.special.elementary import (
    expm1,
    log1mexp,
    log1p,
    log_cdf_from_log_hazard,
    rest_from_log,
    share_from_log,
    softplus,
    stored_log,
)

INF = math.inf
Bounds = tuple[float, float]
Value = Any
"""A Python number or a JAX array. Constants stay Python numbers, so that they can be folded."""


def _log_bound(x: float) -> float:
    return math.log(x) if x > 0 else -INF


def _exp_bound(x: float) -> float:
    return math.exp(x) if x < 700 else INF


class Number(ABC):
    """A node of a formula, whose value lies from `low` to `high` for all inputs."""

    low, high = -INF, INF
    extreme = False
    """Whether its value may overflow or underflow where its logarithm does not."""
    has_log = False
    """Whether its logarithm follows from its form, and so is more precise than log(value)."""

    @functools.cached_property
    def value(self) -> Value:
        return self._value()

    @functools.cached_property
    def log(self) -> "Number":
        """The logarithm of its absolute value."""
        least = 0.0 if self.low < 0 < self.high else min(abs(self.low), abs(self.high))
        return self._log().within(_log_bound(least), _log_bound(max(-self.low, self.high)))

    @property
    def known_sign(self) -> int:
        """1 or −1, or 0 if it depends on the inputs."""
        if self.low >= 0:
            return 1
        return -1 if self.high <= 0 else 0

    @property
    def sign(self) -> Value:
        return self.known_sign or self._sign()

    def within(self, low: float, high: float) -> Self:
        """Record bounds that are known to hold."""
        self.low, self.high = max(self.low, low), min(self.high, high)
        return self

    @abstractmethod
    def _value(self) -> Value:
        """Compute the value. It is called at most once."""

    def _log(self) -> "Number":
        return Computed(
            lambda: stored_log(self.value * self.known_sign if self.known_sign else abs(self.value))
        )

    def _sign(self) -> Value:
        return jnp.sign(self.value)


class Constant(Number):
    has_log = True

    def __init__(self, number: float) -> None:
        self.number = number
        if not math.isnan(number):
            self.low = self.high = number

    def _value(self) -> float:
        return self.number

    def _log(self) -> Number:
        return Constant(self.number if math.isnan(self.number) else _log_bound(abs(self.number)))


class Computed(Number):
    """A number whose value, and perhaps whose logarithm, comes from a function."""

    def __init__(
        self,
        value: Callable[[], Value],
        logarithm: Callable[[], Number] | None = None,
        *,
        extreme: bool = False,
    ) -> None:
        self._function, self._logarithm = value, logarithm
        self.has_log, self.extreme = logarithm is not None, extreme

    def _value(self) -> Value:
        return self._function()

    def _log(self) -> Number:
        return super()._log() if self._logarithm is None else self._logarithm()


def given(value: Value, bounds: Bounds = (-INF, INF), logarithm: Value = None) -> Number:
    """An input of a formula, such as a parameter or a time, perhaps with its known logarithm."""
    known = None if logarithm is None else lambda: given(logarithm)
    number = Computed(lambda: value, known).within(*bounds)
    number.has_log = bool(number.known_sign)
    return number


class Exp(Number):
    extreme = has_log = True

    def __init__(self, power: Number) -> None:
        self.power, self.low, self.high = power, _exp_bound(power.low), _exp_bound(power.high)

    def _value(self) -> Array:
        return jnp.exp(self.power.value)

    def _log(self) -> Number:
        return self.power


class Product(Number):
    def __init__(self, first: Number, second: Number) -> None:
        self.first, self.second = first, second
        # `a and b` makes zero times infinity zero.
        ends = [
            a and b and a * b for a in (first.low, first.high) for b in (second.low, second.high)
        ]
        self.low, self.high = min(ends), max(ends)
        self.extreme = first.extreme or second.extreme
        self.has_log = first.has_log and second.has_log

    def _value(self) -> Value:
        # One factor may overflow as the other underflows.
        if self.first.extreme and self.second.extreme and self.has_log and self.known_sign:
            return self.known_sign * jnp.exp(self.log.value)
        return self.first.value * self.second.value

    def _log(self) -> Number:
        return add(self.first.log, self.second.log)

    def _sign(self) -> Value:
        return self.first.sign * self.second.sign


class WholePower(Number):
    def __init__(self, base: Number, power: int) -> None:
        self.base, self.power = base, power
        self.extreme, self.has_log = base.extreme or abs(power) > 8, base.has_log
        self.log_size = multiply(Constant(power), base.log)
        sizes = _exp_bound(self.log_size.low), _exp_bound(self.log_size.high)
        sign = base.known_sign if power % 2 else 1
        self.low, self.high = sorted(sign * s for s in sizes) if sign else (-sizes[1], sizes[1])

    def _value(self) -> Value:
        if self.extreme and self.base.known_sign:
            return self.known_sign * jnp.exp(self.log_size.value)
        return self.base.value**self.power

    def _log(self) -> Number:
        return self.log_size

    def _sign(self) -> Value:
        return self.base.sign


class Sum(Number):
    def __init__(self, first: Number, second: Number) -> None:
        self.first, self.second = first, second
        # An infinite constant would make a bound NaN, which max and min then pass over.
        self.within(first.low + second.low, first.high + second.high)
        self.extreme = first.extreme or second.extreme
        alike = first.known_sign * second.known_sign > 0
        self.has_log = alike and first.has_log and second.has_log

    def _value(self) -> Value:
        return self.first.value + self.second.value

    def _log(self) -> Number:
        if self.has_log and self.extreme:
            return Computed(lambda: jnp.logaddexp(self.first.log.value, self.second.log.value))
        return super()._log()


def _small_logarithm(log_size: Number, sign: int, value: Callable[[], Array]) -> Number:
    """log(1 + x), where x has this `sign` and log |x| is `log_size`.

    `value` computes it. For tiny x it equals x, so its own logarithm is then `log_size`, which
    stays finite after x has underflowed.
    """

    def logarithm() -> Array:
        z = log_size.value
        small = z < math.log(jnp.finfo(jnp.result_type(z)).eps)
        return jnp.where(small, z, stored_log(jnp.where(small, 1.0, sign * number.value)))

    number = Computed(value, lambda: Computed(logarithm), extreme=True)
    return number.within(*sorted((0, sign * INF)))


class OnePlus(Sum):
    """1 + x, whose logarithm is computed by log1p."""

    def __init__(self, x: Number) -> None:
        super().__init__(Constant(1.0), x)

    def _log(self) -> Number:
        x = self.second
        if x.known_sign > 0 and x.extreme:
            return _small_logarithm(x.log, 1, lambda: softplus(x.log.value))
        if x.low >= -1:
            number = Computed(lambda: log1p(x.value))
            number.has_log = x.has_log and bool(x.known_sign)
            return number
        return Computed(lambda: log1p(jnp.where(x.value < -1, -2 - x.value, x.value)))


def _is_multiple_of_logarithm(x: Number) -> bool:
    """Whether x is a moderate number times a logarithm, as the log of a power of a probability is.

    Its value is then accurate as it is, and need not be rebuilt from its own logarithm.
    """
    factors = [factor for factor in _all_factors(x) if factor.extreme]
    return x.has_log and len(factors) == 1 and isinstance(factors[0], Computed)


def _log_rest(size: Array, log_size: Array) -> Array:
    """log(1 − exp(−size)), where `size` may have underflowed or overflowed."""
    tiny = log_size < math.log(jnp.finfo(size.dtype).eps)
    moderate = jnp.where(tiny, 1.0, jnp.where(size > 1e3, 1e3, size))
    return jnp.where(tiny, log_size, log1mexp(-moderate))


class Complement(Number):
    """1 − x, for positive x."""

    extreme = True

    def __init__(self, x: Number) -> None:
        self.x, self.low, self.high = x, 1 - x.high, 1 - x.low
        self.has_log = x.log.has_log

    def _value(self) -> Array:
        return -expm1(self.x.log.value)

    def _log(self) -> Number:
        power = self.x.log.within(_log_bound(1 - self.high), _log_bound(1 - self.low))

        def of_smaller() -> Array:
            """log(1 − exp(−|power|)). The logarithm of |1 − x| is this plus max(power, 0)."""
            if _is_multiple_of_logarithm(power):
                return _log_rest(jnp.abs(power.value), power.log.value)
            if power.has_log:
                return log_cdf_from_log_hazard(power.log.value)
            return log1mexp(-jnp.abs(power.value))

        if power.known_sign < 0:
            return _small_logarithm(power, -1, of_smaller)
        return Computed(lambda: jnp.maximum(power.value, 0.0) + of_smaller())

    def _sign(self) -> Value:
        return -self.x.log.sign


class Probability(Number):
    """A probability p whose complement is known as precisely as p itself."""

    low, high = 0.0, 1.0
    extreme = has_log = True

    def __init__(self, log_p: Number, log_complement: Number) -> None:
        self.log_p, self.log_complement = log_p, log_complement

    def _value(self) -> Array:
        return jnp.exp(self.log_p.value)

    def _log(self) -> Number:
        return _small_logarithm(self.log_complement, -1, lambda: self.log_p.value)


def _split_constant(x: Number) -> tuple[float, Number]:
    """c and y for which x = c · y. `multiply` always puts a product's constant first."""
    if isinstance(x, Product) and isinstance(x.first, Constant):
        return x.first.number, x.second
    return 1.0, x


def multiply(a: Number, b: Number) -> Number:
    if isinstance(a, Constant) and isinstance(b, Constant):
        return Constant(a.number * b.number)
    if isinstance(b, Constant):
        a, b = b, a
    if isinstance(a, Constant):
        factor, rest = _split_constant(b)
        return rest if a.number * factor == 1 else Product(Constant(a.number * factor), rest)
    (first, a), (second, b) = _split_constant(a), _split_constant(b)
    return multiply(Constant(first * second), Product(a, b))


def negate(x: Number) -> Number:
    return multiply(Constant(-1.0), x)


def complement(x: Number) -> Number:
    """1 − x, in whichever form avoids cancellation."""
    factor, rest = _split_constant(x)
    if isinstance(x, Constant):
        return Constant(1 - x.number)
    if isinstance(x, Probability):
        return Probability(x.log_complement, x.log_p)
    if isinstance(x, Complement):
        return x.x.within(1 - x.high, 1 - x.low)
    if isinstance(x, OnePlus):
        return negate(x.second)
    if (excess := _less_one(x)) is not None:
        return negate(excess)
    if factor == -1 and isinstance(rest, Complement):
        # 1 + (1 − y) = 2 (1 − y / 2)
        return multiply(Constant(2.0), complement(multiply(Constant(0.5), rest.x)))
    return Complement(x) if x.known_sign > 0 and x.extreme else OnePlus(negate(x))


class Blend(Sum):
    """start · (1 − share) + end · share. It lies between its ends, and so cannot underflow."""

    def __init__(self, start: Number, end: Number, share: Number) -> None:
        super().__init__(multiply(start, complement(share)), multiply(end, share))
        self.within(min(start.low, end.low), max(start.high, end.high))
        self.extreme = start.extreme or end.extreme
        self.start, self.end, self.share = start, end, share

    def _value(self) -> Value:
        if self.extreme or not isinstance(self.share, Exp):
            return super()._value()
        power = self.share.power.value
        return self.start.value * rest_from_log(power) + self.end.value * share_from_log(power)


def _subtracted_from_one(x: Number) -> Number | None:
    """y, if x is 1 − y for a positive y that may lie on either side of one."""
    if x.known_sign or not isinstance(x, OnePlus | Complement):
        return None
    y = x.x if isinstance(x, Complement) else negate(x.second)
    return y if y.known_sign > 0 else None


def _all_factors(x: Number) -> list[Number]:
    if isinstance(x, Product):
        return _all_factors(x.first) + _all_factors(x.second)
    return [x]


def _without_cancelling(a: Number, b: Number) -> Number | None:
    """a + b as a sum of positive terms, if b has a factor 1 − y whose sign is unknown.

    Families of the Marshall-Olkin kind have such sums. As typed, they lose every digit once y is
    below 1e-16 or above 1e16, and a ridge of the likelihood leads there.
    """
    constant, rest = _split_constant(b)
    factors = _all_factors(rest)
    for i, factor in enumerate(factors):
        if (y := _subtracted_from_one(factor)) is None:
            continue
        others = factors[:i] + factors[i + 1 :]
        if not others:
            # a − (1 − y) = (a − 1) + y
            return Sum(add(a, Constant(-1.0)), y) if constant == -1 and a.low >= 1 else None
        share = functools.reduce(multiply, others)
        if share.low < 0 or share.high > 1:
            return None
        if constant == -1 and isinstance(a, Constant) and a.number == 1:
            # 1 − (1 − y) s = (1 − s) + y s
            return Blend(a, y, share)
        if constant == 1 and a is y:
            # y + (1 − y) s = y (1 − s) + s
            return Blend(y, Constant(1.0), share)
    return None


def _less_one(x: Number) -> Number | None:
    """x − 1 as a sum of positive terms, if x is a sum with a term of at least one."""
    if type(x) is Sum and x.first.known_sign > 0 and x.second.known_sign > 0:
        for large, other in ((x.first, x.second), (x.second, x.first)):
            if large.low >= 1:
                return Sum(add(large, Constant(-1.0)), other)
    return None


def add(a: Number, b: Number) -> Number:
    if isinstance(a, Constant) and isinstance(b, Constant):
        return Constant(a.number + b.number)
    if regrouped := _without_cancelling(a, b) or _without_cancelling(b, a):
        return regrouped
    if isinstance(b, Constant):
        a, b = b, a
    if isinstance(a, Constant) and a.number == 0:
        return b
    if isinstance(a, Constant) and abs(a.number) == 1:
        # ±1 + b = ±(1 − (∓b))
        return multiply(a, complement(multiply(negate(a), b)))
    if a.known_sign * b.known_sign < 0 and all(x.extreme and x.has_log for x in (a, b)):
        # Terms of opposite sign may cancel or overflow, so use a + b = a (1 − (−b / a)).
        return multiply(a, complement(divide(negate(b), a)))
    return Sum(a, b)


def divide(a: Number, b: Number) -> Number:
    if isinstance(b, Constant):
        return multiply(Constant(1 / b.number if b.number else INF), a)
    # Write x / (c + x) as 1 / (1 + c / x), since its two logarithms would cancel as x grows.
    if isinstance(b, Sum) and b.has_log and a in (b.first, b.second):
        other = b.second if a is b.first else b.first
        ratio = divide(other, a)
        ratio.extreme = True
        return WholePower(OnePlus(ratio), -1)
    return multiply(a, WholePower(b, -1))


def logarithm(x: Number) -> Number:
    """log x, which is NaN for negative x. The attribute `log` is that of the absolute value."""
    if x.known_sign > 0:
        return x.log
    return Computed(lambda: x.log.value + jnp.where(x.sign < 0, jnp.nan, 0.0))


def exponential(x: Number) -> Number:
    return Constant(_exp_bound(x.number)) if isinstance(x, Constant) and x.number < 700 else Exp(x)


def power(base: Number, exponent: Number) -> Number:
    if isinstance(exponent, Constant) and exponent.number % 1 == 0 and abs(exponent.number) < 1000:
        return base if exponent.number == 1 else WholePower(base, int(exponent.number))
    return Exp(multiply(exponent, logarithm(base)))
