"""A null hypothesis as equations, such as `shape = 1` or `shape[a] = shape[b]`."""

import itertools
import re
from collections.abc import Mapping
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.errors import DataError
from bsjax.errors.arguments import number_between
from bsjax.families.law import Law
from bsjax.families.parameters import Range
from bsjax.models.base import Model
from bsjax.models.parameters import Parameter
from bsjax.models.parts import views_of
from bsjax.models.ties.fixed import Fixed
from bsjax.numerics.tracing.pytree import Pytree, float_dtype, static
from bsjax.quantities import as_quantity, for_populations, of_population
from bsjax.quantities.base import OwnParameter, Predicted, Quantity

_MOST_EQUATIONS = 200


class _Number(Quantity):
    """A constant, with the range of the quantity that it is equated to."""

    value: float
    own_range: Range = static()

    @property
    def range(self) -> Range:
        return self.own_range

    def free(self, law: Law) -> Array:
        return self.range.free(jnp.asarray(self.value, float_dtype(law)))

    def __str__(self) -> str:
        return f"{self.value:g}"


def _split(text: str, separator: str) -> list[str]:
    """The pieces between the separators that lie outside all brackets and backticks."""
    depth, edges = 0, [0]
    for match in re.finditer(rf"`[^`]*`|[()\[\]]|({separator})", text):
        depth += {"(": 1, "[": 1, ")": -1, "]": -1}.get(match[0], 0)
        if match[1] and not depth:
            edges += match.span()
    edges.append(len(text))
    return [text[start:end].strip() for start, end in zip(edges[::2], edges[1::2], strict=True)]


def _side(text: str, model: Model, use: Mapping[str, float]) -> list[Quantity] | float:
    """A number, or a quantity for each population that the text leaves open."""
    try:
        return float(text)
    except ValueError:
        pass
    for index, group in enumerate(model.outline.groups):
        if text not in model.parameter_names and text.endswith(f"[{group}]"):
            name = text.removesuffix(f"[{group}]")
            if re.fullmatch(r"mean|sd|cv|entropy|[\w-]+\([^()]*\)", name):
                return [of_population(as_quantity(name, model), views_of(model, use)[index], model)]
    if by_key := [p for p in model.parameters if text in (p.name, p.key)]:
        return [OwnParameter(parameter) for parameter in by_key]
    try:
        quantity = as_quantity(text, model)
    except DataError:
        quantity = as_quantity(f"null = {text}", model)
    if isinstance(quantity, Predicted):
        raise DataError(f"{text} is a prediction, and a null restricts the law.")
    return for_populations([quantity], model, use)


def _equations(
    text: str, model: Model, use: Mapping[str, float]
) -> list[tuple[Quantity, Quantity | float]]:
    """The equations of a chain such as `a = b = 1`. A number is always on the right."""
    texts = _split(text, "==?")
    if len(texts) < 2 or not all(texts) or re.search(r"[<>!]=", text):
        raise DataError(
            f'cannot read the null {text!r}. Write equations, as in "shape = 1" or '
            '"shape[a] = shape[b]".'
        )
    sides = [_side(each, model, use) for each in texts]
    numbers = [side for side in sides if isinstance(side, float)]
    quantities = [side for side in sides if isinstance(side, list)]
    if len(numbers) > 1:
        raise DataError(f"the null {text!r} equates two numbers.")
    if numbers:
        return [(quantity, numbers[0]) for side in quantities for quantity in side]
    count = max(map(len, quantities))
    if any(len(side) not in (1, count) for side in quantities):
        raise DataError(f"the sides of the null {text!r} stand for different numbers of values.")
    columns = [side * (count // len(side)) for side in quantities]
    return [pair for a, b in itertools.pairwise(columns) for pair in zip(a, b, strict=True)]


def _checked(parameter: Parameter, value: float) -> float:
    if value in parameter.range.value and not (parameter.may_be_zero and value == 0):
        raise DataError(
            f"{parameter.name} = {value:g} is a limit of this model, and none of its laws. Test "
            "the fit of the limiting family instead, or rank the two with compare."
        )
    return float(parameter.checked(value, "the null's "))


def _with_known(model: Model, known: Mapping[str, float]) -> Model | None:
    """The model with these parameters fixed, or `None` if that leaves none to estimate."""
    if len(known) == len(model.parameters):
        return None
    initial = {name: x for name, x in (model.initial or {}).items() if name not in known}
    return Fixed(model._replace(initial=None), known)._replace(initial=initial or None)


class Restriction(Pytree):
    """Equations that a model's law satisfies under the null."""

    left: tuple[Quantity, ...]
    right: tuple[Quantity, ...]
    null_model: Model | None
    """If each equation gives a parameter a value, the model with those fixed and others free."""
    is_on_boundary: bool = static()
    """Whether it puts a parameter on the edge of its range, where Wilks's theorem fails."""

    @classmethod
    def parse(cls, text: object, model: Model, use: Mapping[str, float]) -> Self:
        """From equations that semicolons, commas or the word `and` separate."""
        if not isinstance(text, str):
            raise DataError(f'a null is a text such as "shape = 1", and not {text!r}.')
        pairs = [p for each in _split(text, r"[;,]|\band\b") for p in _equations(each, model, use)]
        if len(pairs) > min(len(model.parameters), _MOST_EQUATIONS):
            raise DataError(
                f"the null has {len(pairs)} equations, and the model only "
                f"{len(model.parameters)} parameters to estimate."
            )
        known = {
            left.parameter.name: _checked(left.parameter, right)
            for left, right in pairs
            if isinstance(left, OwnParameter)
            and left.parameter in model.parameters
            and isinstance(right, float)
        }
        edge = [p.name for p in model.parameters if p.may_be_zero and known.get(p.name) == 0]
        null_model = _with_known(model, known) if len(known) == len(pairs) else None
        if edge and null_model is None:
            raise DataError(
                f"{edge[0]} = 0 is on the edge of its range. The null's other equations must then "
                "each give a value to another parameter, and leave one to estimate."
            )

        def as_side(left: Quantity, right: Quantity | float) -> Quantity:
            if isinstance(right, Quantity):
                return right
            if str(left) not in edge:
                number_between(f"the null's {left}", right, *left.range.value)
            return _Number(right, left.range)

        left, right = tuple(left for left, _ in pairs), tuple(itertools.starmap(as_side, pairs))
        return cls(left, right, null_model, is_on_boundary=bool(edge))

    @property
    def degrees_of_freedom(self) -> int:
        return len(self.left)

    def _pairs(self, law: Law) -> list[tuple[Quantity, Quantity]]:
        dtype = np.dtype(float_dtype(law))
        sides = jax.tree.map(lambda x: jnp.asarray(x, dtype), (self.left, self.right))
        return list(zip(*sides, strict=True))

    def gaps(self, law: Law) -> Array:
        """Each equation's left side less its right side, as they were written."""
        return jnp.stack([left(law) - right(law) for left, right in self._pairs(law)])

    def free_gaps(self, law: Law) -> Array:
        """Functions with the same zeros as `gaps`, on a scale on which they are nearer linear."""
        return jnp.stack(
            [
                left.free(law) - right.free(law)
                if left.range is right.range
                else left(law) - right(law)
                for left, right in self._pairs(law)
            ]
        )
