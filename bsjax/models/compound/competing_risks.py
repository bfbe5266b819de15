"""Competing risks: a unit fails at the first of independent times, one for each cause."""

import functools
import math
from collections.abc import Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from bsjax.data.lifetimes import Lifetimes, map_blocks
from bsjax.data.rows import Rows, joined
from bsjax.errors import DataError, listed
from bsjax.families.base import Peaks
from bsjax.families.law import Law, may_never_fail
from bsjax.families.parameters import Value
from bsjax.models.base import Model
from bsjax.models.compound import partitions
from bsjax.models.compound.base import log_weighted_sum
from bsjax.models.compound.components import Components, LabelledLaw, labelled
from bsjax.models.hints import Hints
from bsjax.models.outline import Outline

_STARTS_FOR_UNKNOWN_CAUSES = 12

_U = np.linspace(-3, 3, 61)
_SHARES = 1 / (1 + np.exp(-np.pi * np.sinh(_U)))
_WEIGHTS = _SHARES * _SHARES[::-1] * np.pi * np.cosh(_U) * (_U[1] - _U[0])
"""The tanh-sinh rule on (0, 1)."""


class CompetingLaw(LabelledLaw):
    """S(t) = Π Sⱼ(t). A cause whose parameters are NaN never strikes."""

    @property
    def cause_names(self) -> tuple[str, ...]:
        return self.labels

    def _striking(self) -> list[tuple[Any, Law]]:
        """For each cause, whether it can strike, and a law that is safe to compute with."""

        def checked(law: Law) -> tuple[Any, Law]:
            absent = functools.reduce(jnp.logical_or, map(jnp.isnan, jax.tree.leaves(law)))
            return ~absent, jax.tree.map(lambda value: jnp.where(absent, 0.5, value), law)

        return list(map(checked, self.components))

    @property
    def mass_at_infinity(self) -> Value:
        if not all(map(may_never_fail, self.components)):
            return 0.0
        return math.prod(jnp.where(on, law.mass_at_infinity, 1.0) for on, law in self._striking())

    def _log_sfs(self, t: Array) -> list[Array]:
        return [jnp.where(on, law.log_sf(t), 0.0) for on, law in self._striking()]

    def _log_hazards(self, t: Array) -> list[Array]:
        return [jnp.where(on, law.log_hazard(t), -jnp.inf) for on, law in self._striking()]

    def log_sf(self, t: Any) -> Array:
        return jnp.asarray(sum(self._log_sfs(t)))

    def log_hazard(self, t: Any) -> Array:
        return log_weighted_sum([1.0] * len(self.labels), self._log_hazards(t))

    def log_pdf(self, t: Any) -> Array:
        return self.log_hazard(t) + self.log_sf(t)

    def _log_incidences(self, lower: Array, upper: Array) -> list[Array]:
        """For each cause, the log probability of failing from it between `lower` and `upper`.

        The other causes' survival function is integrated over this cause's quantiles in the
        interval.
        """
        late, tiny = lower > 0, jnp.finfo(upper.dtype).tiny ** 0.5
        starts = [
            jnp.where(late, value, 0.0) for value in self._log_sfs(jnp.where(late, lower, upper))
        ]

        def of_cause(index: int, law: Law, end: Array) -> Array:
            mass = -jnp.expm1(end - starts[index])
            possible, mass = mass > tiny, jnp.where(mass > tiny, mass, 0.5)

            def log_others_survive(share: Array) -> Array:
                time = law.inverse_log_sf(starts[index] + jnp.log1p(-share * mass))
                others = self._log_sfs(jnp.clip(time, tiny, upper))
                return jnp.asarray(sum(others[:index] + others[index + 1 :]))

            terms = jax.vmap(lambda s, w: jnp.log(w) + log_others_survive(s))(
                np.minimum(_SHARES, 1 - jnp.finfo(upper.dtype).eps).astype(upper.dtype),
                _WEIGHTS.astype(upper.dtype),
            )
            value = starts[index] + jnp.log(mass) + jax.nn.logsumexp(terms, axis=0)
            return jnp.where(possible, value, -jnp.inf)

        pairs = zip(self._striking(), self._log_sfs(upper), strict=True)
        return [of_cause(index, law, end) for index, ((_, law), end) in enumerate(pairs)]

    def log_cause_share(self, cause: ArrayLike, lower: Array | None, upper: Array) -> Array:
        logs = self._log_hazards(upper) if lower is None else self._log_incidences(lower, upper)
        total = of_cause = log_weighted_sum([1.0] * len(logs), logs)
        for index, value in enumerate(logs):
            of_cause = jnp.where(cause == index, value, of_cause)
        return of_cause - total


def failures_of(data: Lifetimes, cause: int | None) -> Array:
    """The number of units that failed of this cause, or for `None` of one that is not certain."""

    def in_block(rows: Rows) -> Array:
        return jnp.sum(rows.count * (rows.cause < 0 if cause is None else rows.cause == cause))

    return jnp.asarray(sum(map(in_block, (data.exact, data.left, data.interval))))


class Competing(Components):
    kind = "competing"
    family_counts = (1, 20)
    has_causes = True

    @classmethod
    def of(cls, models: tuple[Model, ...], causes: tuple[str, ...]) -> Self:
        name = f"{cls.kind}({','.join(model.name for model in models)})"
        if len(causes) < 2:
            have = (
                "none: give --cause COLUMN, or cause=. If none was recorded, list a family for "
                f"each cause, as in {cls.kind}({models[0].name},{models[0].name})"
            )
            if causes:
                have = f"only the cause {causes[0]}"
            raise DataError(
                f"{name} needs failures of two or more causes, and the data have {have}."
            )
        if len(models) not in (1, len(causes)):
            raise DataError(
                f"{name} has {len(models)} families, but the causes are {listed(causes)}."
            )
        return cls(models * (len(causes) // len(models)), causes)

    @property
    def outline(self) -> Outline:
        outline = super().outline._replace(causes=self.labels)
        names = {model.name for model in self.components}
        return outline._replace(name=f"{self.kind}({names.pop()})") if len(names) == 1 else outline

    def law(self, values: Sequence[Value]) -> Law:
        return CompetingLaw(self.component_laws(values), self.labels)

    def data_of(self, index: int, data: Lifetimes) -> Lifetimes:
        """Failures of any other cause, or of an unknown one, become survivors."""

        def only(rows: Rows, of_this_cause: bool) -> Rows:
            return rows._replace(count=rows.count * ((rows.cause == index) == of_this_cause))

        others = (only(rows, False)._replace(upper=None) for rows in (data.exact, data.interval))
        exact, left, interval = (
            only(rows, True) for rows in (data.exact, data.left, data.interval)
        )
        return data._replace(
            exact=exact, right=joined(data.right, *others), left=left, interval=interval
        )

    @property
    def _each_has_one_peak(self) -> bool:
        return all(model.hints.peaks >= Peaks.ONE for model in self.components)

    @property
    def hints(self) -> Hints:
        counts = [model.hints.start_count for model in self.components]
        return super().hints._replace(
            start_count=max(_STARTS_FOR_UNKNOWN_CAUSES, *counts),
            # With every cause known, the likelihood is a product with a factor for each.
            has_one_peak=lambda data: self._each_has_one_peak and failures_of(data, None) == 0,
            unidentified=self._of_unseen_causes,
        )

    def _of_unseen_causes(self, data: Lifetimes) -> dict[str, Array]:
        """For each parameter, whether its cause is known to have no failure."""
        all_known = failures_of(data, None) == 0
        each = (
            dict.fromkeys(model.parameter_names, (failures_of(data, i) == 0) & all_known)
            for i, model in enumerate(self.components)
        )
        return labelled(self.labels, each)

    def _is_collapsed(self, law: Law, data: Lifetimes) -> Array:
        seen = jnp.stack([failures_of(data, i) > 0 for i in range(len(self.components))])
        return jnp.any(seen & self._collapsed_components(law, data))

    def _starts_of_causes(self, data: Lifetimes, count: int) -> Array:
        each = [m.starts(self.data_of(i, data), count) for i, m in enumerate(self.components)]
        return jnp.concatenate(each, axis=1)

    def start_from_division(self, division: partitions.Normals, data: Lifetimes) -> Array:
        """The start that gives each failure of uncertain cause its likeliest under `division`."""
        chances = iter(partitions.memberships(division, data))

        def with_causes(rows: Rows) -> Rows:
            likeliest = jnp.argmax(next(chances), axis=0).astype(rows.cause.dtype)
            return rows._replace(cause=jnp.where(rows.cause < 0, likeliest, rows.cause))

        return self._starts_of_causes(map_blocks(data, with_causes), 1)[0]

    def starts(self, data: Lifetimes, count: int) -> Array:
        """Starts that treat failures of unknown cause as censored, then ones that assign them."""
        known_count = 1 if self._each_has_one_peak else -(-count // 2)
        from_known = self._starts_of_causes(data, known_count)
        if count == known_count:
            return from_known
        divisions = partitions.scattered(
            count - known_count, len(self.components), from_known.dtype
        )
        assigned = jax.vmap(lambda division: self.start_from_division(division, data))(divisions)
        return jnp.concatenate([from_known, assigned])

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"causes": list(self.labels)}
