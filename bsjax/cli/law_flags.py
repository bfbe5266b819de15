"""From the flags `--law NAME=VALUE,VALUE` of `bsjax families` to laws."""

import itertools
import math
from collections.abc import Sequence

from bsjax.api.laws import single_laws
from bsjax.errors import DataError
from bsjax.errors.arguments import assignments
from bsjax.families.law import Law
from bsjax.io.family_files import resolve_family
from bsjax.models.build import build_model
from bsjax.models.composite import Labelling, as_recipe, causes_named
from bsjax.models.values import by_parameter
from bsjax.runtime.programs import own_settings

_MOST_LAWS = 1000


def _numbers(name: str, given: str | float) -> list[float]:
    try:
        return list(dict.fromkeys(map(float, str(given).split(","))))
    except ValueError:
        raise DataError(f"--law {name} takes numbers between commas, not {given!r}.") from None


def laws_from_flags(family: str, texts: Sequence[str]) -> tuple[list[dict[str, float]], list[Law]]:
    """Every combination of the parameters' values, and the law of each."""
    recipe = as_recipe(resolve_family(family))
    given = assignments("law", texts, example="shape=0.5,2", words=True)
    model = build_model(recipe, labelling=Labelling(causes_named(recipe, given)))
    is_known = all(any(p.is_called(name) for p in model.parameters) for name in given)
    missing = [p.name for p in model.parameters if not any(map(p.is_called, given))]
    if missing and is_known:
        raise DataError(f"a {model.name} law needs --law {missing[0]}=VALUE.")
    levels = [_numbers(name, values) for name, values in by_parameter(model, given).items()]
    if (count := math.prod(map(len, levels))) > _MOST_LAWS:
        raise DataError(f"--law gives {count:,} laws, and the limit is {_MOST_LAWS:,}.")
    rows = [
        {p.name: float(p.checked(x)) for p, x in zip(model.parameters, row, strict=True)}
        for row in itertools.product(*levels)
    ]
    with own_settings():
        return rows, [single_laws(model.law([*row.values()]))[0] for row in rows]
