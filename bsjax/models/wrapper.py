"""Models that are built on one other model."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.families.base import Peaks
from bsjax.families.law import Law
from bsjax.models.base import Model, PriorTerms
from bsjax.models.hints import Hints, block_whitening
from bsjax.models.outline import Outline


class Wrapper(Model):
    """A model that removes, adds or ties parameters of another.

    A subclass writes `parameters`, `law` and `starts`. The parameters that it keeps have the names
    that they have in `base`, and come before any that it adds. If its law holds that of `base`
    inside another, it also writes `base_law`. All else is passed on from `base`, apart from the
    hints that a change of parameters can make untrue.
    """

    base: Model

    def base_law(self, law: Law) -> Law:
        """The law of `base` inside a law of this model."""
        return law

    @property
    def outline(self) -> Outline:
        return self.base.outline._replace(untied=None, of_each_group=None)

    @property
    def hints(self) -> Hints:
        hints = self.base.hints
        return hints._replace(
            rescalable=False,
            fast_path=None,
            fast_sums=None,
            peaks=Peaks.UNKNOWN,
            has_one_peak=lambda data: False,
            whitening=self._whitening,
            is_collapsed=lambda law, data: hints.is_collapsed(self.base_law(law), data),
            interchangeable=frozenset(),
            ordered=lambda law: law,
            ridge_position=lambda law: hints.ridge_position(self.base_law(law)),
        )

    @property
    def kept(self) -> np.ndarray:
        """The indices, among the parameters of `base`, of those that this model keeps."""
        names = set(self.parameter_names)
        return np.flatnonzero([name in names for name in self.base.parameter_names])

    def _whitening(self, data: Lifetimes) -> Array | None:
        whitening, kept = self.base.hints.whitening(data), self.kept
        if whitening is None:
            return None
        added = len(self.parameters) - len(kept)
        return block_whitening([whitening[:, kept], None], [len(kept), added])

    def prior_terms(self, law: Law, of_family: PriorTerms) -> dict[str, Array]:
        terms = self.base.prior_terms(self.base_law(law), of_family)
        flat = jnp.zeros_like(next(iter(terms.values())))
        return {name: terms.get(name, flat) for name in self.parameter_names}

    def check(self, data: Lifetimes) -> list[str]:
        return self.base.check(data)

    def describe(self) -> dict[str, Any]:
        return self.base.describe()
