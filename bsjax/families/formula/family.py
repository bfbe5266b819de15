"""Families made from formulas."""

import base64
import dataclasses
import functools
import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.errors import DataError
from bsjax.families import derived
from bsjax.families.base import Family, Peaks, log_time_scale_of
from bsjax.families.discrete import Discrete
from bsjax.families.fast_path import FastPath, Weighted
from bsjax.families.formula import through_zero
from bsjax.families.formula.checks import check_formulas
from bsjax.families.formula.defective import infinite_below_level, mass_at_infinity
from bsjax.families.formula.definition import Definition, stored_definitions
from bsjax.families.formula.probes import probes
from bsjax.families.formula.symmetries import Rule, Symmetries, symmetries
from bsjax.families.formula.whole_times import checked_support
from bsjax.families.law import POSITIVE_TIMES
from bsjax.families.parameters import Declaration, Value, range_between
from bsjax.formulas import functions, numbers
from bsjax.formulas.numbers import INF, Number
from bsjax.formulas.syntax import Node, has_pieces
from bsjax.numerics.special.elementary import log
from bsjax.numerics.special.row_sums import weighted_sum
from bsjax.numerics.tracing.pytree import cast_floats

_ENCODED = "Formula_"
_FEWEST_JOINED, _MOST_JOINED = 8, 256
"""The numbers of rows between which survivors are joined to failures. Joining compares every pair
of times, which costs too much for many rows and saves too little for few."""
_FROM_SURVIVAL: dict[str, Callable[[Number], Number]] = {
    "cumulative_hazard": lambda sf: numbers.negate(sf.log),
    "log_sf": lambda sf: sf.log,
    "sf": lambda sf: sf,
    "cdf": numbers.complement,
}


class Formula(Family):
    """What the families that `from_formula` makes have in common."""

    _definition: ClassVar[Definition]
    _symmetries: ClassVar[Symmetries]
    methods_of_log_time: ClassVar[derived.Methods]

    def __init__(self, *values: Any, **named: Any) -> None:
        # A generated constructor could not take a parameter called lambda.
        given = dict(zip(self.parameter_names, values, strict=False)) | named
        if len(values) + len(named) != len(given) or given.keys() != set(self.parameter_names):
            raise DataError(f"{self.name} takes the parameters {', '.join(self.parameter_names)}.")
        self._assign(**given)
        self.__post_init__()

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={getattr(self, name)!r}" for name in self.parameter_names)
        return f"{self.name}({values})"

    def rescaled(self, factor: Value) -> Self:
        if not (rules := self._symmetries.rules):
            raise DataError(f"no law of {self.name} is another's with its times rescaled.")
        values = self.parameter_values()

        def changed(value: Any, rule: Rule) -> Any:
            change = rule.power(values) * jnp.log(factor)
            return value + change if rule.additive else value * jnp.exp(change)

        return self._replace(**{name: changed(values[name], rule) for name, rule in rules.items()})

    def rough_log_time(self, log_sf: Array) -> Array:
        zero = jnp.zeros_like(super().rough_log_time(log_sf))
        return zero if self._time_scale is None else zero + log_time_scale_of(self)


class _LogTimes(FastPath):
    """The fast path of a formula family, which takes the logarithms of the times only once.

    Units that were withdrawn at a failure join its row, since the density and the survival function
    at one time share most of their arithmetic.
    """

    failures: Weighted
    withdrawn: Array | None
    """For each row of failures, the units withdrawn at its time, per failed unit."""
    survivors: Weighted
    log_times: tuple[Array, Array]

    row_cost = 8

    def __init__(self, failures: Weighted, survivors: Weighted) -> None:
        withdrawn = None
        if _FEWEST_JOINED <= len(survivors.time) <= len(failures.time) <= _MOST_JOINED:
            withdrawn, survivors = _at_failures(failures, survivors)
        logs = log(failures.time), log(survivors.time)
        self._assign(failures=failures, withdrawn=withdrawn, survivors=survivors, log_times=logs)

    def __call__(self, law: Formula) -> Array:
        methods, law = law.methods_of_log_time, cast_floats(law, self.failures.time.dtype)
        (time, count), log_time = self.failures, self.log_times[0]
        total = jnp.zeros((), time.dtype)
        if time.size:
            terms = methods["log_pdf"](law, time, log_time)
            if self.withdrawn is not None:
                log_sf = methods["log_sf"](law, time, log_time)
                terms += jnp.where(self.withdrawn != 0, self.withdrawn * log_sf, 0.0)
            total += weighted_sum(count, terms)
        if self.survivors.time.size:
            log_sf = methods["log_sf"](law, self.survivors.time, self.log_times[1])
            total += weighted_sum(self.survivors.count, log_sf)
        return total


def _at_failures(failures: Weighted, survivors: Weighted) -> tuple[Array, Weighted]:
    """Split the survivors into those withdrawn at a failure time, and the rest.

    The first result has an entry for each row of failures: the units withdrawn per failed unit.
    """
    rows = np.arange(len(failures.time))
    gaps = jnp.abs(survivors.time[:, None] - failures.time[None])
    # A change of time unit may have rounded the two times differently.
    same = gaps <= 4 * jnp.finfo(gaps.dtype).eps * failures.time[None]
    row = jnp.max(jnp.where(same & (failures.count > 0)[None], rows[None], -1), axis=1)
    joined = jnp.sum(jnp.where(row[:, None] == rows[None], survivors.count[:, None], 0), axis=0)
    others = survivors._replace(count=jnp.where(row < 0, survivors.count, 0))
    return joined / jnp.where(failures.count > 0, failures.count, 1), others


def _inverse(trees: Mapping[str, Node]) -> Callable[[Formula, Array], Array]:
    """The family's `inverse_log_sf`.

    It uses the formula for the quantile if there is one. Otherwise it inverts the defining formula
    if t occurs there once, and failing that finds a root numerically.
    """

    def inverse_log_sf(law: Formula, value: Array) -> Array:
        survival, known = (
            numbers.Exp(numbers.given(value, (-INF, 0))),
            derived.parameter_numbers(law),
        )
        kind, tree = next(iter(trees.items()))
        time: Number | None = None
        if "quantile" in trees:
            time = functions.evaluate(
                trees["quantile"], known | {"p": numbers.complement(survival)}
            )
        elif kind in _FROM_SURVIVAL:
            known["t"] = numbers.given(None, law.support)
            time = functions.solve(tree, "t", _FROM_SURVIVAL[kind](survival), known)
        if time is not None:
            return jnp.asarray(time.value)
        if law.parameter_names != (law.family_traits().time_scale,):
            return Family.inverse_log_sf(law, value)
        # All laws of a scale family share one search, which `vmap` then does not repeat.
        standard = jax.tree.map(lambda _: jnp.ones((), value.dtype), law)
        stretch = jnp.exp(log_time_scale_of(law) - log_time_scale_of(standard))
        return Family.inverse_log_sf(standard, value) * stretch

    return inverse_log_sf


def _time_scale(rules: Mapping[str, Rule], definition: Definition) -> str | None:
    """The parameter that can best stand for the time unit: a scale or a rate, if there is one."""
    ranges = dict(definition.parameters)
    candidates = [name for name, rule in rules.items() if rule.additive or ranges[name][0] == 0]
    return min(candidates, key=lambda name: bool(rules[name].terms), default=None)


def _nesting(tree: Node, names: Sequence[str], time_scale: str | None) -> tuple[str, ...]:
    """The parameters as the axes of a grid, from the outermost.

    Along the innermost axis only those functions of the time that hold its parameter are computed
    again. So with three axes, which have many nodes, that is the parameter in the fewest.
    """

    def functions_of(name: str, node: Node) -> set[Node]:
        if not {name, "t"} <= set(node.names()):
            return set()
        here = set() if node.kind in ("+", "*", "/", "neg") else {node}
        return here.union(*(functions_of(name, argument) for argument in node.arguments))

    order = sorted(names, key=lambda name: name == time_scale)
    if len(order) < 3:
        return tuple(order)
    innermost = min(reversed(order), key=lambda name: len(functions_of(name, tree)))
    return (*(name for name in order if name != innermost), innermost)


def _just_before(method: Callable[..., Array]) -> Callable[..., Array]:
    """Evaluate `method` just before t.

    A piecewise formula has no derivative at a knot, so a failure there takes the left derivative.
    """

    def earlier(law: Formula, t: Array, log_t: Array | None = None) -> Array:
        margin = 16 * jnp.finfo(t.dtype).eps
        return method(law, t * (1 - margin), None if log_t is None else log_t - margin)

    return earlier


def _discrete_members(definition: Definition) -> dict[str, Any]:
    """As `_members`, for a family whose lifetimes are whole numbers."""
    trees = definition.trees()
    kind, tree = next(iter(trees.items()))
    methods = derived.derived_methods(
        kind, lambda law, t: functions.evaluate(tree, derived.parameter_numbers(law) | {"t": t})
    )
    members: dict[str, Any] = {
        "name": definition.name,
        "support": checked_support(probes(definition, trees)),
        "_smooth_log_sf": methods["log_sf"],
        "_definition": definition,
        "_symmetries": Symmetries({}),
    }
    if definition.defective:
        members["mass_at_infinity"] = property(mass_at_infinity)
    for name, ends in definition.parameters:
        members[name] = dataclasses.field(metadata={"parameter": Declaration(range_between(*ends))})
    return members


def _members(definition: Definition) -> dict[str, Any]:
    """Check the formulas, and make the attributes and methods of the family's class."""
    trees = definition.trees()
    laws = probes(definition, trees)
    check_formulas(laws)
    properties = symmetries(laws)
    kind, tree = next(iter(trees.items()))
    methods = derived.derived_methods(
        kind, lambda law, t: functions.evaluate(tree, derived.parameter_numbers(law) | {"t": t})
    )
    methods |= derived.by_chain_rule(kind, tree, methods)
    if kind in _FROM_SURVIVAL and has_pieces(tree):
        methods |= {name: _just_before(methods[name]) for name in ("log_pdf", "log_hazard")}
    time_scale = _time_scale(properties.rules, definition)
    members: dict[str, Any] = methods | {
        "name": definition.name,
        "support": definition.support,
        "inverse_log_sf": _inverse(trees),
        "_definition": definition,
        "_symmetries": properties,
        "_redundant": properties.redundant,
        "_time_scale": time_scale,
        "_nesting": _nesting(tree, list(dict(definition.parameters)), time_scale),
        "_peaks": Peaks.CONCAVE if properties.log_concave else Peaks.UNKNOWN,
    }
    if kind in _FROM_SURVIVAL and definition.support == POSITIVE_TIMES:
        members |= {"methods_of_log_time": methods, "_fast_path": _LogTimes}
    if definition.defective:
        members |= {
            "mass_at_infinity": property(mass_at_infinity),
            "inverse_log_sf": infinite_below_level(members["inverse_log_sf"]),
            "_peaks": Peaks.UNKNOWN,
        }
    is_stored = definition == stored_definitions("catalogue.toml").get(definition.name)
    if is_stored and definition.name in through_zero.MEMBERS:
        members |= through_zero.MEMBERS[definition.name]
        members["methods_of_log_time"] = {name: members[name] for name in methods}
    for name, ends in definition.parameters:
        rule = properties.rules.get(name)
        simple = rule is not None and not (rule.additive or rule.terms) and ends[0] == 0
        declared = Declaration(range_between(*ends), rule.constant if rule and simple else 0)
        members[name] = dataclasses.field(metadata={"parameter": declared})
    return members


@functools.cache
def family_of(definition: Definition) -> type[Formula]:
    """Equal definitions give the same class, and so share their compiled programs."""
    encoded = base64.b32encode(json.dumps([definition.name, definition.table()]).encode())
    identity = {
        "__module__": __name__,
        "__qualname__": _ENCODED + encoded.decode(),
        "__doc__": definition.toml(),
        "__annotations__": dict.fromkeys(dict(definition.parameters), Any),
        "__init__": Formula.__init__,
        "__repr__": Formula.__repr__,
    }
    if definition.discrete:
        return type(definition.name, (Formula, Discrete), identity | _discrete_members(definition))
    return type(definition.name, (Formula,), identity | _members(definition))


def __getattr__(name: str) -> type[Formula]:
    """Rebuild a family from its qualified name, which encodes its definition.

    This lets a cluster's workers unpickle the class.
    """
    if not name.startswith(_ENCODED):
        raise AttributeError(name)
    return from_table(*json.loads(base64.b32decode(name.removeprefix(_ENCODED))))


def from_table(name: str, table: Mapping[str, Any]) -> type[Formula]:
    try:
        return family_of(Definition.of(name, table))
    except DataError as error:
        raise DataError(f"in the family {str(name)[:64]!r}, {error}") from None


def definition_of(family: type[Family]) -> Definition | None:
    return vars(family).get("_definition")


def from_formula(
    name: str,
    *,
    parameters: Mapping[str, str | Sequence[float]],
    support: Sequence[float] = POSITIVE_TIMES,
    **formulas: str | bool,
) -> type[Family]:
    """A family from a formula as a paper prints it. The formula is parsed, never run as Python.

    Args:
        name: Its name in results.
        parameters: Each one's range: `positive`, `real`, `unit-interval`, or its two ends.
        support: The times between which a unit can fail.
        **formulas: One or more of `sf`, `cdf`, `log_sf`, `cumulative_hazard`, `pdf` and `hazard`,
            in `t` and the parameters, and perhaps `quantile`, in `p`. Add `discrete=True` if
            lifetimes are whole numbers, and `defective=True` if some units may never fail.

    Returns:
        A `Family` class.

    Raises:
        DataError: For a mistake in a formula, or formulas that describe no one distribution.

    >>> lomax = from_formula("lomax", parameters={"a": "positive"}, sf="(1 + t)^-a")
    >>> round(float(lomax(a=2.0).quantile(0.75)), 4)
    1.0
    """
    return from_table(name, {"parameters": parameters, "support": support, **formulas})
