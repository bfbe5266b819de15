"""Quantities and plots of laws that are given by their parameters, with no fit."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax import Array

from bsjax.errors import DataError
from bsjax.errors.arguments import as_list, hyphenated, is_traced
from bsjax.families.base import Family
from bsjax.families.law import Law
from bsjax.families.parameters import Range
from bsjax.models.base import Model
from bsjax.models.composite import Composite
from bsjax.models.compound.base import CompoundLaw
from bsjax.models.named_law import NamedLaw
from bsjax.models.outline import Outline
from bsjax.models.parameters import Parameter
from bsjax.numerics.tracing.pytree import static
from bsjax.quantities import QuantityLike, as_quantities, for_each_cause, hazard, reliability
from bsjax.quantities.base import Predicted, Quantity, UserQuantity
from bsjax.quantities.sets import QuantitySet
from bsjax.runtime.backends import Optimisation
from bsjax.runtime.programs import own_settings, program

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Laws = Law | Iterable[Law] | Mapping[str, Law]
USUAL_QUANTITIES = ("mean", "sd", "skewness", "kurtosis", "quantile(0.5)")
_NOT_FITTED = "a given law has no model to fit."


class _Names(Model):
    """The names that a quantity of one law may use. It stands where a fit has its model."""

    keys: tuple[str, ...] = static()
    causes: tuple[str, ...] = static()

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(Parameter(key, Range.REAL) for key in self.keys)

    @property
    def outline(self) -> Outline:
        return Outline("law", (), causes=self.causes)

    def law(self, values: object) -> Law:
        raise TypeError(_NOT_FITTED)

    def starts(self, data: object, count: int) -> Array:
        raise TypeError(_NOT_FITTED)

    def prior_terms(self, law: Law, of_family: object) -> dict[str, Array]:
        raise TypeError(_NOT_FITTED)


def _check_law(law: object) -> None:
    if isinstance(law, str | Composite) or (isinstance(law, type) and issubclass(law, Family)):
        raise DataError(
            f"{getattr(law, 'name', law)} is a family, and a law needs values for its parameters, "
            'as in bsjax.families.get("weibull")(shape=2, scale=10).'
        )
    if not isinstance(law, Law):
        raise DataError(
            f"a law is wanted, such as bsjax.Weibull(2, 10) or fit.law, not a {type(law).__name__}."
        )
    if is_traced(law):
        raise DataError("a law's table, quantity or plot needs numbers, and no traced parameters.")
    if isinstance(law, NamedLaw) and law.covariates:
        name = law.covariates[0].name
        raise DataError(f"this law depends on covariates. Choose with law.at({{{name!r}: ...}}).")


def _batch_shape(law: Law) -> tuple[int, ...]:
    shapes = list(map(np.shape, jax.tree.leaves(law)))
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        raise DataError(f"the parameters' shapes {shapes} do not broadcast together.") from None


def single_laws(law: Law) -> list[Law]:
    """Each law of a batch, with its parameters as float64 numbers."""
    _check_law(law)
    leaves, structure = jax.tree.flatten(law)
    shape = _batch_shape(law)
    columns = [np.broadcast_to(np.asarray(leaf, np.float64), shape).ravel() for leaf in leaves]
    return [jax.tree.unflatten(structure, row) for row in zip(*columns, strict=True)]


def _family_name(law: Law) -> str:
    if isinstance(law, CompoundLaw):
        kind = hyphenated(type(law).__name__.removesuffix("Law"))
        return f"{kind}({','.join(map(_family_name, law.components))})"
    return law.name if isinstance(law, Family) else "law"


def _label(law: Law) -> str:
    with own_settings():
        values = (f"{name}={float(value):g}" for name, value in law.parameter_values().items())
        return f"{_family_name(law)}({', '.join(values)})"


def _labelled(laws: Laws) -> dict[str, Law]:
    pairs = []
    if isinstance(laws, Mapping):
        for label, given in laws.items():
            batch = single_laws(given)
            pairs += [(f"{label}: {_label(x)}" if batch[1:] else str(label), x) for x in batch]
    else:
        is_one = isinstance(laws, Law | str) or not isinstance(laws, Iterable)
        batches: Any = [laws] if is_one else laws
        pairs = [(_label(law), law) for given in batches for law in single_laws(given)]
    if not pairs:
        raise DataError("there are no laws.")
    labelled, uses = {}, Counter[str]()
    for label, law in pairs:
        uses[label] += 1
        labelled[label if uses[label] == 1 else f"{label} #{uses[label]}"] = law
    return labelled


def _quantities_for(law: Law, given: Iterable[QuantityLike]) -> list[Quantity]:
    names = _Names(tuple(law.parameter_values() | law.derived_values()), law.cause_names)
    quantities = []
    for quantity in as_quantities(given, names):
        if isinstance(quantity, Predicted):
            raise DataError(f"{quantity} is a prediction, which needs a fit and not just a law.")
        if isinstance(quantity, UserQuantity):
            quantity = quantity.for_law(jax.eval_shape(lambda same: same, law))
        quantities += for_each_cause(quantity, names)
    return quantities


@program(optimisation=Optimisation.NONE)
def _evaluate(quantities: QuantitySet, law: Law) -> Array:
    return quantities(law)


def values_of(laws: Sequence[Law], given: Sequence[QuantityLike]) -> list[dict[str, float]]:
    """For each of the `single_laws`, the quantities by name."""
    rows = []
    by_kind: dict[object, tuple[list[str], QuantitySet]] = {}
    with own_settings():
        for law in laws:
            kind = jax.tree.structure(law)
            if kind not in by_kind:
                quantities = _quantities_for(law, given)
                by_kind[kind] = list(map(str, quantities)), QuantitySet(quantities)
            names, together = by_kind[kind]
            values = np.asarray(_evaluate(together, law)).tolist()
            rows.append(dict(zip(names, values, strict=True)))
    return rows


def wanted_quantities(quantities: Any, at: Any) -> list[QuantityLike]:
    """The quantities, and then the reliability and the hazard at each time."""
    at_times = [make(time) for time in as_list(at) for make in (reliability, hazard)]
    if not (wanted := [*as_list(quantities), *at_times]):
        raise DataError("there are no quantities to tabulate.")
    return wanted


def tabulate_laws(
    laws: Laws,
    quantities: QuantityLike | Iterable[QuantityLike] = USUAL_QUANTITIES,
    *,
    at: float | Iterable[float] = (),
) -> "pd.DataFrame":
    """Quantities of laws, in float64 whatever JAX's settings.

    Args:
        laws: A law, a list of laws, or a mapping from labels to laws. A law whose parameters are
            arrays counts as several.
        quantities: Any that `fit` takes, except predictions.
        at: Times at which to add the reliability and the hazard.

    Returns:
        A row for each law, and a column for each quantity. A value is infinite if its integral
        diverges, and NaN if it is undefined, as is the skewness when the variance is infinite.

    Raises:
        DataError: For an unknown quantity, or a law that still depends on covariates.

    >>> import bsjax
    >>> tabulate_laws(bsjax.Gamma([1.0, 4.0], 1.0))["skewness"].round(6).tolist()
    [2.0, 1.0]
    """
    import pandas as pd

    labelled = _labelled(laws)
    rows = values_of(list(labelled.values()), wanted_quantities(quantities, at))
    return pd.DataFrame(rows, pd.Index(list(labelled), name="law"))


def plot_laws(laws: Laws, kind: str = "overview") -> "Figure":
    """A matplotlib figure of laws on common axes. Its `savefig` writes it.

    Args:
        laws: As for `tabulate_laws`.
        kind: `density`, `hazard`, `reliability`, or `overview` for all three.

    Raises:
        DataError: For an unknown kind, or more than 24 laws.
    """
    from bsjax.plots.law_curves import kinds_named, law_figure

    return law_figure(_labelled(laws), kinds_named(kind))
