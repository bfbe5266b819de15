"""A prior given parameter by parameter: `shape ~ gamma(2, 1); scale ~ inverse-gamma(3, 2)`."""

import functools
import math
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jax import Array
from jax.scipy import stats

from bsjax.data.lifetimes import Lifetimes
from bsjax.errors import DataError, unknown
from bsjax.errors.arguments import make_from_text, number_between
from bsjax.families.law import Law
from bsjax.models.base import Model, untied
from bsjax.models.coordinates import Ranges
from bsjax.models.parameters import Parameter
from bsjax.numerics.special.elementary import log
from bsjax.numerics.tracing.pytree import Pytree, float_dtype, static
from bsjax.priors.base import Prior, call_text
from bsjax.priors.defaults import Default
from bsjax.priors.densities import log_gamma_density, log_inverse_gamma_density

_POSITIVE, _REAL = (0.0, math.inf), (-math.inf, math.inf)


class _Kind(NamedTuple):
    settings: dict[str, tuple[float, float]]
    """Each one's name and range."""
    log_density: Callable[..., Array]
    support: tuple[float, float] = _POSITIVE


_KINDS = {
    "gamma": _Kind({"shape": _POSITIVE, "rate": _POSITIVE}, log_gamma_density),
    "inverse-gamma": _Kind({"shape": _POSITIVE, "scale": _POSITIVE}, log_inverse_gamma_density),
    "normal": _Kind({"mean": _REAL, "sd": _POSITIVE}, stats.norm.logpdf, _REAL),
    "lognormal": _Kind(
        {"mu": _REAL, "sigma": _POSITIVE},
        lambda x, *rest: stats.norm.logpdf(log(x), *rest) - log(x),
    ),
    "half-normal": _Kind(
        {"sd": _POSITIVE}, lambda x, sd: stats.norm.logpdf(x, 0, sd) + math.log(2)
    ),
    "exponential": _Kind({"rate": _POSITIVE}, lambda x, rate: jnp.log(rate) - rate * x),
    "beta": _Kind({"a": _POSITIVE, "b": _POSITIVE}, stats.beta.logpdf, (0.0, 1.0)),
    "uniform": _Kind(
        {"lower": _REAL, "upper": _REAL}, lambda x, a, b: 0 * x - jnp.log(b - a), _REAL
    ),
    "flat": _Kind({}, jnp.zeros_like, _REAL),
    "log-flat": _Kind({}, lambda x: -log(x)),
}


class Density(Pytree):
    """The prior of one parameter."""

    kind: str = static()
    settings: tuple[Any, ...]

    @classmethod
    def checked(cls, kind: str, *values: float) -> Self:
        wanted = _KINDS[kind].settings
        if len(values) != len(wanted):
            form = f"{kind}({', '.join(wanted)})" if wanted else kind
            raise DataError(f"write the prior as {form}, and not with {len(values)} settings.")
        pairs = zip(wanted.items(), values, strict=True)
        settings = tuple(number_between(f"the {n} of {kind}", value, *r) for (n, r), value in pairs)
        if kind == "uniform" and settings[0] >= settings[1]:
            raise DataError(f"the limits of {call_text(kind, settings)} must rise.")
        return cls(kind, settings)

    @property
    def support(self) -> tuple[Any, Any]:
        if self.kind == "uniform":
            return self.settings[0], self.settings[1]
        return _KINDS[self.kind].support

    def narrows(self, parameter: Parameter) -> bool:
        """Whether the density's support may leave out part of the parameter's range."""
        (low, high), support = parameter.range.value, _KINDS[self.kind].support
        return self.kind == "uniform" or support[0] > low or support[1] < high

    def __call__(self, parameter: Parameter, x: Array) -> Array:
        value = _KINDS[self.kind].log_density(x, *self.settings)
        if self.kind == "normal" and parameter.range.value != _REAL:
            low, high = (stats.norm.logsf(end, *self.settings) for end in parameter.range.value)
            value -= low + jnp.log(-jnp.expm1(high - low))
        if not self.narrows(parameter):
            return value
        return jnp.where((self.support[0] <= x) & (x <= self.support[1]), value, -jnp.inf)

    def __str__(self) -> str:
        return call_text(self.kind, self.settings)


class ByParameter(Prior):
    """A density for each named parameter, and the default prior for the rest.

    A name without a bracket stands for every group's or component's parameter of that name.
    """

    names: tuple[str, ...] = static()
    densities: tuple[Density, ...]
    rest: Default
    """For the parameters that are left out."""

    tempered_starts = 1

    @classmethod
    def parse(cls, text: str) -> Self:
        makers = {kind: functools.partial(Density.checked, kind) for kind in _KINDS}
        densities: dict[str, Density] = {}
        for clause in filter(str.strip, re.split(r"[;\n]", text)):
            name, _, density = map(str.strip, clause.partition("~"))
            if not name or not density or "~" in density:
                raise DataError(
                    f"cannot read the prior {clause.strip()!r}. Write NAME ~ density(number, ...), "
                    "with a semicolon before the next parameter."
                )
            if name in densities:
                raise DataError(f"the prior gives {name} twice.")
            densities[name] = make_from_text("density", density, makers)
        return cls(tuple(densities), tuple(densities.values()), Default())

    def _name_for(self, parameter: Parameter) -> str | None:
        """The most specific name given that stands for the parameter."""
        fitting = [name for name in self.names if parameter.is_called(name)]
        return max(fitting, key=len, default=None)

    def given(self, model: Model) -> dict[int, Density]:
        """By index, the parameters that have a density of their own."""
        names = map(self._name_for, model.parameters)
        return {
            i: self.densities[self.names.index(n)] for i, n in enumerate(names) if n is not None
        }

    def _covered(self, model: Model) -> list[str]:
        return [model.parameter_names[i] for i in self.given(model)]

    def log_density(self, model: Model, law: Law) -> Array:
        given, dtype = self.given(model), float_dtype(law)
        parameters = {i: model.parameters[i] for i in given}
        value: Any = sum(given[i](p, jnp.asarray(p.of(law), dtype)) for i, p in parameters.items())
        if len(given) < len(model.parameters):
            terms = model.prior_terms(law, self.rest.terms)
            value += sum(
                terms[name] for i, name in enumerate(model.parameter_names) if i not in given
            )
            value += self.rest.log_factors(model, law, self._covered(model))
        return jnp.asarray(value)

    def for_model(self, model: Model) -> Prior:
        everything = (*model.parameters, *untied(model).parameters)
        for name in self.names:
            if not any(p.is_called(name) for p in everything):
                raise unknown("parameter in the prior", name, model.parameter_names)
        for i, density in self.given(model).items():
            (low, high), parameter = density.support, model.parameters[i]
            if low >= parameter.range.value[1] or high <= parameter.range.value[0]:
                raise DataError(f"the prior {density} lies outside the range of {parameter.name}.")
        return self

    def for_data(self, model: Model, data: Lifetimes) -> Self:
        if len(self.given(model)) == len(model.parameters):
            return self
        return self._replace(rest=self.rest.for_data(model, data))

    def ranges(self, model: Model) -> Ranges:
        ranges = {}
        for i, density in self.given(model).items():
            if density.narrows(parameter := model.parameters[i]):
                (low, high), (least, most) = density.support, parameter.range.value
                open_ended = density.kind not in ("uniform", "beta") and most == math.inf
                ranges[i] = jnp.maximum(low, least), None if open_ended else jnp.minimum(high, most)
        return ranges

    def near_limits(self, model: Model, law: Law) -> Array | bool:
        if len(self.given(model)) == len(model.parameters):
            return False
        return self.rest.near_limits(model, law, self._covered(model))

    def gamma_rates(self, model: Model) -> list[int]:
        used = set(map(self._name_for, model.parameters))
        pairs = enumerate(zip(self.names, self.densities, strict=True))
        return [i for i, (name, density) in pairs if name in used and density.kind == "gamma"]

    def with_gamma_rates(self, shares: Mapping[int, Array]) -> Self:
        densities = list(self.densities)
        for i, share in shares.items():
            shape, rate = densities[i].settings
            densities[i] = densities[i]._replace(settings=(shape, rate * share))
        return self._replace(densities=tuple(densities))

    def __str__(self) -> str:
        return "; ".join(f"{n} ~ {d}" for n, d in zip(self.names, self.densities, strict=True))
