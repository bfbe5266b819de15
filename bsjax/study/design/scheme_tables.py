"""A spec's [[scheme]] table, made into schemes."""

import inspect
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from bsjax.errors import DataError, unknown
from bsjax.errors.arguments import number_between, plain_name, whole_number
from bsjax.models.regression.plans import GroupSteps, parse_steps
from bsjax.schemes import SCHEMES, Scheme
from bsjax.schemes.incomplete import Masked
from bsjax.schemes.unit_by_unit import UnitByUnit, require_unit_by_unit
from bsjax.study.design.factors import Grid, as_levels, plain_value, take
from bsjax.study.design.samples import (
    DESIGN_KEYS,
    Conditions,
    of_samples,
    samples_text,
    steps_text,
    truncated,
    with_group_steps,
)
from bsjax.study.design.unit_covariates import unit_covariates

MASKED = "masked_share"
_SHARES = ("failure_share", "censored_share")


class Level(NamedTuple):
    """One combination of a truth's or a scheme's factors.

    `made` is the `Truth` or the `Scheme`, and `where` is the table's place in the spec.
    """

    factors: dict[str, Any]
    settings: dict[str, Any]
    made: Any
    where: str
    conditions: Conditions = Conditions()


def scheme_class(kind: object) -> type[Scheme]:
    if isinstance(kind, type) and issubclass(kind, Scheme):
        return kind
    name = plain_name(kind).replace("generalised", "generalized") if isinstance(kind, str) else ""
    if name not in SCHEMES:
        raise unknown("kind", kind, SCHEMES)
    return SCHEMES[name]


def _resolve_share(settings: dict[str, Any], takes: Mapping[str, Any]) -> None:
    """Convert a share of units to the setting that the scheme takes. Half a failure rounds up."""
    given = [key for key in (*_SHARES, "failures") if key in settings]
    if len(given) > 1:
        raise DataError(f"give only one of {' and '.join(given)}.")
    if not given or given[0] in takes or given[0] == "failures":
        return
    key, value = given[0], settings.pop(given[0])
    uncensored = {"failure_share": 1, "censored_share": 0}[key]
    if value == uncensored and not isinstance(value, bool):
        share: float = uncensored
    else:
        share = number_between(key, value, 0, 1)
    failed = share if key == "failure_share" else 1 - share
    if "failures" not in takes:
        settings["censored_share"] = round(1 - failed, 12)
        return
    if "n" not in settings and "sizes" not in settings:
        raise DataError(f"{key} needs the key {'sizes' if 'sizes' in takes else 'n'}.")
    name = "sizes" if "sizes" in settings else "n"
    units = sum(whole_number(name, size) for size in as_levels(settings[name]))
    settings["failures"] = math.floor(failed * units + 0.5 + 1e-9)
    if not settings["failures"]:
        raise DataError(f"{key} {value} of {units} units leaves no failure.")


def _check_form(key: str, value: object, *, is_list: bool) -> None:
    if is_list and not isinstance(value, list) and not (key == "removals" and type(value) is str):
        raise DataError(f"{key} must be a list, but is {value!r}.")
    if any(isinstance(item, dict | bool) or callable(item) for item in as_levels(value)):
        raise DataError(f"{key} must hold numbers or text, but is {value!r}.")


def plain_scheme(settings: dict[str, Any], where: str) -> Level:
    kind = scheme_class(take(settings, "kind"))
    arguments = inspect.signature(kind).parameters
    takes = {key: p for key, p in arguments.items() if p.kind is not p.VAR_KEYWORD}
    keys = [*takes, *(_SHARES if {"failures", "censored_share"} & set(takes) else ())]
    for key in settings:
        # A scheme that takes any keyword checks them itself, but "scheme" and "self" are reserved.
        if key not in keys and (len(takes) == len(arguments) or key in ("scheme", "self")):
            raise unknown(f"{kind.kind} key", key, dict.fromkeys(keys))
        is_switch = key in takes and isinstance(takes[key].default, bool)
        if not (is_switch and isinstance(settings[key], bool)):
            _check_form(key, settings[key], is_list=key in kind.list_valued_keys)
    factors = {"scheme": kind.kind, **settings}
    _resolve_share(settings, takes)
    for key, parameter in takes.items():
        if parameter.default is inspect.Parameter.empty and key not in settings:
            raise DataError(f"the key {key} is missing.")
    if "failures" in settings:
        factors["failures"] = settings["failures"]
    return Level(factors, {"kind": kind.kind, **settings}, kind(**settings), where)


def _with_unit_covariates(settings: dict[str, Any], where: str) -> Level:
    """A scheme whose units each have their own covariates."""
    given = unit_covariates(settings.pop("covariates"))
    if other := [key for key in ("samples", "truncated_at") if key in settings]:
        raise DataError(f"give either covariates or {other[0]}, and not both.")
    require_unit_by_unit(scheme_class(take(dict(settings), "kind")))
    if given.units is not None and settings.setdefault("n", given.units) != given.units:
        raise DataError(f"n is {settings['n']!r}, but {given.label} has {given.units} units.")
    test = _test(settings, where)
    return test._replace(
        factors=test.factors | {"covariates": given.label},
        settings=test.settings | {"covariates": given.settings},
        made=UnitByUnit(test.made, given.source, given.covariates, int(test.made.n)),
        conditions=test.conditions._replace(covariates=given.covariates),
    )


def _test(settings: dict[str, Any], where: str) -> Level:
    """A scheme, with any covariates, samples, steps or truncation."""
    if "covariates" in settings:
        return _with_unit_covariates(settings, where)
    design = {key: settings.pop(key) for key in DESIGN_KEYS if key in settings}
    if not design:
        return plain_scheme(settings, where)

    def censoring(changes: dict[str, Any]) -> Scheme:
        made = plain_scheme(settings | changes, where).made
        return truncated(made, design["truncated_at"]) if "truncated_at" in design else made

    kind = scheme_class(take(dict(settings), "kind"))
    factors, conditions = {"scheme": kind.kind} | settings | design, Conditions()
    del factors["kind"]
    if "samples" in design:
        keys = [*inspect.signature(kind).parameters, *_SHARES]
        made, covariates = of_samples(design["samples"], keys, censoring)
        factors["samples"], conditions = samples_text(design["samples"]), Conditions(covariates)
    else:
        made = censoring({})
    if (plan := parse_steps(design.get("steps"))) is not None:
        if isinstance(plan, GroupSteps):
            made = with_group_steps(made, plan)
        factors["steps"] = steps_text(plan)
        conditions = conditions._replace(steps=factors["steps"])
    return Level(factors, settings | design | {"kind": kind.kind}, made, where, conditions)


def scheme_level(settings: dict[str, Any], where: str) -> Level:
    """A test in which each failure's cause is unseen with the chance `masked_share`."""
    if MASKED not in settings:
        return _test(settings, where)
    share = settings.pop(MASKED)
    if isinstance(share, bool) or not isinstance(share, int | float) or not 0 <= share <= 1:
        raise DataError(f"{MASKED} must be a number from 0 to 1, but is {share!r}.")
    test = _test(settings, where)
    test = test._replace(factors=test.factors | {MASKED: share})
    if share == 0:
        return test
    test = test._replace(settings=test.settings | {MASKED: share})
    if share == 1:
        return test._replace(conditions=test.conditions._replace(records_causes=False))
    return test._replace(made=Masked(test.made, float(share)))


def scheme_grid(where: str, table: Mapping[str, Any]) -> Grid:
    """A scheme's table. Which lists are single values depends on its kinds."""
    kinds = map(scheme_class, as_levels(plain_value("kind", take(dict(table), "kind"))))
    return Grid.of(where, table, [*(k for kind in kinds for k in kind.list_valued_keys), "samples"])
