"""All of a family's functions from any one of them, be it a formula or a method in Python."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bsjax.families.law import Law, line_position
from bsjax.formulas import chain_rule, numbers, python
from bsjax.formulas.numbers import INF, Constant, Number
from bsjax.formulas.syntax import Node
from bsjax.numerics.special import integrals
from bsjax.numerics.special.elementary import log, log_cdf_from_log_hazard

Given = Callable[[Any, Number], Number]
"""The function that defines a family, of a law and a time."""
Methods = dict[str, Callable[..., Array]]

TO_SURVIVAL: dict[str, Callable[[Number], Number]] = {
    "cumulative_hazard": lambda x: numbers.Exp(numbers.negate(x.within(0, INF))),
    "log_sf": lambda x: numbers.Exp(x.within(-INF, 0)),
    "sf": lambda x: x.within(0, 1),
    "log_cdf": lambda x: numbers.complement(numbers.Exp(x.within(-INF, 0))),
    "cdf": lambda x: numbers.complement(x.within(0, 1)),
}
_DIRECTIONS = {"cumulative_hazard": 1, "log_sf": -1, "sf": -1, "cdf": 1}
_SOURCES = (*TO_SURVIVAL, "log_pdf", "pdf", "log_hazard", "hazard")
"""The functions that can define a family, in order of preference."""


def parameter_numbers(law: Law) -> dict[str, Number]:
    fields = dataclasses.fields(law)
    return {
        f.name: numbers.given(getattr(law, f.name), f.metadata["parameter"].range.value)
        for f in fields
    }


def _broadcast(law: Law, t: Array, value: ArrayLike) -> Array:
    """Broadcast `value` against the times and parameters, some of which a formula may omit."""
    shape = jnp.broadcast_shapes(t.shape, *map(jnp.shape, jax.tree.leaves(law)))
    return jnp.broadcast_to(jnp.asarray(value, t.dtype), shape)


def _from_survival(survival: Given) -> Methods:
    def at(law: Law, t: Array, log_t: Array | None = None) -> Number:
        return survival(law, numbers.given(t, law.support, log_t)).within(0, 1)

    def log_sf(law: Law, t: Array, log_t: Array | None = None) -> Array:
        return _broadcast(law, t, at(law, t, log_t).log.value)

    def log_cdf(law: Law, t: Array) -> Array:
        return _broadcast(law, t, numbers.complement(at(law, t)).log.value)

    def log_hazard(law: Law, t: Array, log_t: Array | None = None) -> Array:
        log_t = log(t) if log_t is None else log_t
        # The slope of log H stays in range where that of H would underflow.
        in_logs = at(law, t).log.has_log

        def cumulative(t: Array, log_t: Array) -> Array:
            hazard = numbers.negate(at(law, t, log_t).log)
            return _broadcast(law, t, (hazard.log if in_logs else hazard).value)

        value, slope = jax.jvp(cumulative, (t, log_t), (t, jnp.ones_like(t)))
        return jnp.asarray(log(slope) - log_t + (value if in_logs else 0.0))

    def log_pdf(law: Law, t: Array, log_t: Array | None = None) -> Array:
        return log_hazard(law, t, log_t) + log_sf(law, t, log_t)

    return {"log_sf": log_sf, "log_cdf": log_cdf, "log_hazard": log_hazard, "log_pdf": log_pdf}


def by_chain_rule(kind: str, tree: Node, methods: Methods) -> Methods:
    """Faster forms of the log density and log hazard, where the chain rule gives them.

    The result is empty unless the formula is one chain of operations on `t`.
    """
    if kind == "sf" and tree.kind == "exp":
        kind, tree = "log_sf", tree.arguments[0]
    if kind not in _DIRECTIONS or not chain_rule.applies(tree, "t"):
        return {}

    def log_slope(law: Law, t: Array, log_t: Array | None = None) -> Array:
        values = parameter_numbers(law) | {"t": numbers.given(t, law.support, log_t)}
        return _broadcast(law, t, chain_rule.log_slope(tree, "t", values, _DIRECTIONS[kind]))

    def log_pdf(law: Law, t: Array, log_t: Array | None = None) -> Array:
        return log_slope(law, t, log_t) + methods["log_sf"](law, t, log_t)

    if kind in ("sf", "cdf"):
        return {"log_pdf": log_slope}
    return {"log_hazard": log_slope, "log_pdf": log_pdf}


def _on_the_line(logarithm: Given, law: Law, t: Array) -> tuple[Callable[[Array], Array], Array]:
    """Change variables so that the support becomes the real line.

    Returns the log of the integrand there, with its Jacobian, and the image of t.
    """
    low, high = map(float, law.support)

    def log_integrand(y: Array) -> Array:
        beyond: Number
        if high == INF:
            beyond, log_slope = numbers.Exp(numbers.given(y)), y
        else:
            share = numbers.WholePower(numbers.OnePlus(numbers.Exp(numbers.given(-y))), -1)
            beyond = numbers.multiply(Constant(high - low), share)
            log_slope = math.log(high - low) + 2 * jax.nn.log_sigmoid(y) - y
        time = numbers.add(Constant(low), beyond).within(low, high)
        return _broadcast(law, y, logarithm(law, time).value) + log_slope

    return log_integrand, _broadcast(law, t, line_position(law.support, t))


def _from_density(logarithm: Given) -> Methods:
    def tails(law: Law, t: Array) -> tuple[Array, Array]:
        return integrals.log_tails(*_on_the_line(logarithm, law, t))

    return {
        "log_pdf": lambda law, t: _broadcast(
            law, t, logarithm(law, numbers.given(t, law.support)).value
        ),
        "log_cdf": lambda law, t: tails(law, t)[0],
        "log_sf": lambda law, t: tails(law, t)[1],
    }


def _from_hazard(logarithm: Given) -> Methods:
    def log_cumulative(law: Law, t: Array) -> Array:
        return integrals.log_integral_below(*_on_the_line(logarithm, law, t))

    return {
        "log_hazard": lambda law, t: _broadcast(
            law, t, logarithm(law, numbers.given(t, law.support)).value
        ),
        "log_pdf": lambda law, t: law.log_hazard(t) + law.log_sf(t),
        "log_cdf": lambda law, t: log_cdf_from_log_hazard(log_cumulative(law, t)),
        "log_sf": lambda law, t: -jnp.exp(log_cumulative(law, t)),
    }


def derived_methods(kind: str, given: Given) -> Methods:
    """The logarithms that `Law` needs, from the function of this kind."""
    if kind in TO_SURVIVAL:
        return _from_survival(lambda law, t: TO_SURVIVAL[kind](given(law, t)))

    def logarithm(law: Law, t: Number) -> Number:
        return given(law, t) if kind.startswith("log_") else numbers.logarithm(given(law, t))

    return _from_density(logarithm) if kind.endswith("pdf") else _from_hazard(logarithm)


def _as_formula(method: Callable[[Any, Array], Array]) -> Given:
    """Trace a Python method, so that it is evaluated in the formulas' arithmetic of logarithms."""

    def given(law: Law, t: Number) -> Number:
        program = python.trace(method, law, t.value)
        if not python.is_scalar(program):
            return numbers.given(method(law, t.value))
        return python.evaluate(program, [*parameter_numbers(law).values(), t])[0]

    return given


def _with_derivatives(method: Callable[[Any, Array], Array]) -> Callable[[Any, Array], Array]:
    """Wrap a method so that it can be differentiated.

    It is evaluated as a formula if it calls a special function whose derivative JAX lacks.
    """
    needed: list[bool] = []

    @functools.wraps(method)
    def call(law: Law, t: Array) -> Array:
        if not needed:
            needed.append(python.lacks_derivatives(python.trace(method, law, t)))
        if not needed[0]:
            return method(law, t)
        return _broadcast(law, t, _as_formula(method)(law, numbers.given(t, law.support)).value)

    return call


def complete_users_family(family: type[Law]) -> None:
    """Give a family that is being defined in Python the functions that it leaves out."""
    defined = {name: vars(family)[name] for name in _SOURCES if name in vars(family)}
    for name in defined.keys() & {"log_sf", "log_cdf", "log_pdf", "log_hazard"}:
        setattr(family, name, _with_derivatives(defined[name]))
    if not defined or family.log_sf is not Law.log_sf:
        return
    kind = next(iter(defined))
    for name, method in derived_methods(kind, _as_formula(defined[kind])).items():
        if name not in defined:
            setattr(family, name, method)
    # The general forms also serve times outside the support.
    for name in defined.keys() & {"sf", "cdf", "pdf", "hazard"}:
        delattr(family, name)
