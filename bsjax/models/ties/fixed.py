"""Parameters whose values are known."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.errors import DataError, unknown
from bsjax.families.base import Peaks
from bsjax.families.fast_path import FastPath
from bsjax.families.law import Law
from bsjax.models.base import (
    Model,
    Parameter,
    PriorTerms,
    Wrapper,
    constrained,
    unconstrained,
    unit_free,
)
from bsjax.numerics.solvers import linalg
from bsjax.numerics.tracing.pytree import static


class Fixed(Wrapper):
    known: dict[str, Any]
    unit_free: bool = static()
    """Whether the known values stay the same under a change of time unit."""

    def __init__(self, base: Model, known: Mapping[str, Any]) -> None:
        own = {parameter.name: parameter for parameter in base.parameters}
        for name in known.keys() - own:
            raise unknown("parameter to fix", name, own)
        if len(known) == len(own):
            raise DataError("every parameter is fixed, so there is nothing to estimate.")
        values = {name: own[name].checked(value, "the fixed ") for name, value in known.items()}
        self._assign(base=base, known=values, unit_free=known.keys() <= unit_free(base))

    @property
    def untied(self) -> Model:
        return self.base.untied

    @property
    def interchangeable(self) -> frozenset[str]:
        keys = self.base.interchangeable
        fixed = {
            parameter.key for parameter in self.base.parameters if parameter.name in self.known
        }
        return frozenset() if keys & fixed else keys

    def ordered(self, law: Law) -> Law:
        return self.base.ordered(law) if self.interchangeable else law

    @property
    def _estimated(self) -> np.ndarray:
        return np.flatnonzero([name not in self.known for name in self.base.parameter_names])

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(p for p in self.base.parameters if p.name not in self.known)

    def law(self, values: Sequence[Any]) -> Law:
        given = dict(zip(self.parameter_names, values, strict=True)) | self.known
        return self.base.law([given[name] for name in self.base.parameter_names])

    @property
    def rescalable(self) -> bool:
        return self.unit_free and self.base.rescalable

    @property
    def peaks(self) -> Peaks:
        return Peaks.CONCAVE if self.base.peaks is Peaks.CONCAVE else Peaks.UNKNOWN

    @property
    def fast_path(self) -> type[FastPath] | None:
        return self.base.fast_path

    def starts(self, data: Lifetimes, count: int) -> Array:
        starts, whitening = self.base.starts(data, count), self.base.whitening(data)
        if whitening is None:
            return starts[:, self._estimated]
        # The others make up for the known values, as an intercept must for a known slope.
        factor = linalg.triangular_factor(whitening[:, self._estimated])
        whitener = linalg.invert_lower(factor.T)

        def adjusted(start: Array) -> Array:
            moved = unconstrained(self.base, constrained(self, start[self._estimated])) - start
            pull = linalg.matvec(whitening[:, self._estimated].T, linalg.matvec(whitening, moved))
            return start[self._estimated] - linalg.matvec(whitener.T, linalg.matvec(whitener, pull))

        return jax.vmap(adjusted)(starts)

    def whitening(self, data: Lifetimes) -> Array | None:
        whole = self.base.whitening(data)
        return None if whole is None else whole[:, self._estimated]

    def prior_terms(self, law: Law, of_family: PriorTerms) -> list[Array]:
        terms = self.base.prior_terms(law, of_family)
        return [terms[i] for i in self._estimated]

    def describe(self) -> dict[str, Any]:
        inner = self.base.describe()
        return inner | {"fixed": inner.get("fixed", {}) | self.known}
