"""Parameters whose values are known."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.errors import DataError, unknown
from bsjax.families.base import Peaks
from bsjax.families.law import Law
from bsjax.families.parameters import Value
from bsjax.models.base import Model, constrained, unconstrained, unit_free, untied
from bsjax.models.hints import Hints
from bsjax.models.outline import Outline
from bsjax.models.parameters import Parameter
from bsjax.models.wrapper import Wrapper
from bsjax.numerics.solvers import linalg
from bsjax.numerics.tracing.pytree import static


class Fixed(Wrapper):
    known: dict[str, Value]
    is_unit_free: bool = static()
    """Whether the known values stay the same under a change of time unit."""

    def __init__(self, base: Model, known: Mapping[str, object]) -> None:
        by_name = {parameter.name: parameter for parameter in base.parameters}
        if misnamed := [name for name in known if name not in by_name]:
            raise unknown("parameter to fix", misnamed[0], by_name)
        if len(known) == len(by_name):
            raise DataError("every parameter is fixed, so there is nothing to estimate.")
        values = {name: by_name[name].checked(value, "the fixed ") for name, value in known.items()}
        self._assign(base=base, known=values, is_unit_free=known.keys() <= unit_free(base))

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(p for p in self.base.parameters if p.name not in self.known)

    def law(self, values: Sequence[Value]) -> Law:
        given = dict(zip(self.parameter_names, values, strict=True)) | self.known
        return self.base.law([given[name] for name in self.base.parameter_names])

    def starts(self, data: Lifetimes, count: int) -> Array:
        starts, kept = self.base.starts(data, count), self.kept
        whitening = self.base.hints.whitening(data)
        if whitening is None:
            return starts[:, kept]
        # The other parameters make up for the known values, as an intercept must for a known slope.
        # Their change is the least-squares solution in the whitening's norm.
        whitener = linalg.invert_lower(linalg.triangular_factor(whitening[:, kept]).T)

        def adjusted(start: Array) -> Array:
            moved = unconstrained(self.base, constrained(self, start[kept])) - start
            pull = linalg.matvec(whitening[:, kept].T, linalg.matvec(whitening, moved))
            return start[kept] - linalg.matvec(whitener.T, linalg.matvec(whitener, pull))

        return jax.vmap(adjusted)(starts)

    @property
    def outline(self) -> Outline:
        return super().outline._replace(untied=untied(self.base))

    @property
    def hints(self) -> Hints:
        inner = self.base.hints
        hints = super().hints._replace(
            rescalable=inner.rescalable and self.is_unit_free,
            fast_path=inner.fast_path,
            fast_sums=inner.fast_sums,
            peaks=Peaks.CONCAVE if inner.peaks is Peaks.CONCAVE else Peaks.UNKNOWN,
        )
        fixed_keys = {p.key for p in self.base.parameters if p.name in self.known}
        if inner.interchangeable & fixed_keys:
            return hints
        return hints._replace(interchangeable=inner.interchangeable, ordered=inner.ordered)

    def describe(self) -> dict[str, Any]:
        inner = self.base.describe()
        return inner | {"fixed": inner.get("fixed", {}) | self.known}
