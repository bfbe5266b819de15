"""A spec's tables, expanded into the cells of a study and the methods run in each."""

import functools
import inspect
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from bsjax.errors import DataError, unknown
from bsjax.errors.arguments import number_between, plain_name, whole_number
from bsjax.families.builtin.weibull import Weibull
from bsjax.families.law import Law
from bsjax.models.composite import Lookup
from bsjax.models.covariate_names import full_use
from bsjax.models.regression.plans import GroupSteps, parse_steps
from bsjax.models.ties.groups import Shared
from bsjax.numerics.tracing.user_code import (
    faults_named,
    is_users,
    program_digest,
    record_class_digest,
)
from bsjax.quantities import standard_quantities
from bsjax.runtime.programs import own_settings, seed_key
from bsjax.schemes import SCHEMES, Scheme
from bsjax.schemes.incomplete import Masked, unmasked
from bsjax.schemes.unit_by_unit import UnitByUnit, require_unit_by_unit
from bsjax.study.design.arms import Arm, families_identity, make_arm, with_references
from bsjax.study.design.factors import Grid, at, plain_value, take
from bsjax.study.design.hypotheses import make_test_arm
from bsjax.study.design.identity import digest
from bsjax.study.design.samples import (
    DESIGN_KEYS,
    Conditions,
    of_samples,
    samples_text,
    steps_text,
    truncated,
    with_group_steps,
)
from bsjax.study.design.shown_laws import chosen_laws
from bsjax.study.design.spec import MAX_ARMS, MAX_CELLS, MAX_REPLICATES, Spec, family_lookup
from bsjax.study.design.suitability import check_design, check_suited
from bsjax.study.design.truth import Truth
from bsjax.study.design.unit_covariates import unit_covariates

PRECISIONS = ("float64", "float32")
_LIST_SETTINGS = {
    "method": ("intervals", "share", "regress"),
    "test": ("share", "regress"),
    "truth": ("covariates", "regress"),
}
_MASKED = "masked_share"
_SHARES = ("failure_share", "censored_share")


class Cell(NamedTuple):
    """One true law with one test scheme, and the arms to run on its replicates."""

    factors: dict[str, Any]
    """Its columns in the summary."""
    identity: str
    """A digest of its own settings. With the seed and an index, it fixes a replicate's data."""
    truth: Truth
    law: Law
    scheme: Scheme
    arms: tuple[Arm, ...] = ()
    code: tuple[str, ...] = ()
    """The identities of its family and its kind of scheme, either of which may be a user's."""
    rows: int = 0
    """Its data are padded to this many failures, to share programs with larger cells."""

    @property
    def has_own_code(self) -> bool:
        return any(map(is_users, (*self.truth.model.outline.families, type(unmasked(self.scheme)))))


class Design(NamedTuple):
    """A study, and the part of it to run."""

    spec: Spec
    cells: tuple[Cell, ...]
    precision: str = "float64"
    methods: frozenset[str] = frozenset()
    """The methods to run. An empty set means all."""

    def runs(self, arm: Arm) -> bool:
        return not self.methods or arm.labels["method"] in self.methods

    def key(self, cell: Cell, arm: Arm) -> str:
        """The name under which an arm's results are stored. It covers all that they depend on."""
        study = [str(self.spec.seed), self.spec.level, self.precision]
        return f"{cell.identity}-{digest([study, cell.code, arm.identity])}"


class _Level(NamedTuple):
    """One combination of a truth's or a scheme's factors.

    `made` is the `Truth` or the `Scheme`, and `where` is the table's place in the spec.
    """

    factors: dict[str, Any]
    settings: dict[str, Any]
    made: Any
    where: str
    conditions: Conditions = Conditions()


def _listed(value: object) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _truth(conditions: Conditions, lookup: Lookup, settings: dict[str, Any], where: str) -> _Level:
    truth = Truth.of(settings, conditions, lookup)
    return _Level(truth.factors, truth.settings, truth, where)


def _scheme_class(kind: object) -> type[Scheme]:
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
    units = sum(whole_number(name, size) for size in _listed(settings[name]))
    settings["failures"] = math.floor(failed * units + 0.5 + 1e-9)
    if not settings["failures"]:
        raise DataError(f"{key} {value} of {units} units leaves no failure.")


def _check_form(key: str, value: object, *, is_list: bool) -> None:
    if is_list and not isinstance(value, list) and not (key == "removals" and type(value) is str):
        raise DataError(f"{key} must be a list, but is {value!r}.")
    if any(isinstance(item, dict | bool) or callable(item) for item in _listed(value)):
        raise DataError(f"{key} must hold numbers or text, but is {value!r}.")


def _scheme(settings: dict[str, Any], where: str) -> _Level:
    kind = _scheme_class(take(settings, "kind"))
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
    return _Level(factors, {"kind": kind.kind, **settings}, kind(**settings), where)


def _with_unit_covariates(settings: dict[str, Any], where: str) -> _Level:
    """A scheme whose units each have their own covariates."""
    given = unit_covariates(settings.pop("covariates"))
    if other := [key for key in ("samples", "truncated_at") if key in settings]:
        raise DataError(f"give either covariates or {other[0]}, and not both.")
    require_unit_by_unit(_scheme_class(take(dict(settings), "kind")))
    if given.units is not None and settings.setdefault("n", given.units) != given.units:
        raise DataError(f"n is {settings['n']!r}, but {given.label} has {given.units} units.")
    test = _test(settings, where)
    return test._replace(
        factors=test.factors | {"covariates": given.label},
        settings=test.settings | {"covariates": given.settings},
        made=UnitByUnit(test.made, given.source, given.covariates, int(test.made.n)),
        conditions=test.conditions._replace(covariates=given.covariates),
    )


def _test(settings: dict[str, Any], where: str) -> _Level:
    """A scheme, with any covariates, samples, steps or truncation."""
    if "covariates" in settings:
        return _with_unit_covariates(settings, where)
    design = {key: settings.pop(key) for key in DESIGN_KEYS if key in settings}
    if not design:
        return _scheme(settings, where)

    def censoring(changes: dict[str, Any]) -> Scheme:
        made = _scheme(settings | changes, where).made
        return truncated(made, design["truncated_at"]) if "truncated_at" in design else made

    kind = _scheme_class(take(dict(settings), "kind"))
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
    return _Level(factors, settings | design | {"kind": kind.kind}, made, where, conditions)


def _masked_test(settings: dict[str, Any], where: str) -> _Level:
    """A test in which each failure's cause is unseen with the chance `masked_share`."""
    if _MASKED not in settings:
        return _test(settings, where)
    share = settings.pop(_MASKED)
    if isinstance(share, bool) or not isinstance(share, int | float) or not 0 <= share <= 1:
        raise DataError(f"{_MASKED} must be a number from 0 to 1, but is {share!r}.")
    test = _test(settings, where)
    test = test._replace(factors=test.factors | {_MASKED: share})
    if share == 0:
        return test
    test = test._replace(settings=test.settings | {_MASKED: share})
    if share == 1:
        return test._replace(conditions=test.conditions._replace(records_causes=False))
    return test._replace(made=Masked(test.made, float(share)))


def scheme_identity(scheme: Scheme) -> str:
    """A built-in scheme's name, or the digest of what a user's own simulates."""
    scheme = unmasked(scheme)
    if not is_users(type(scheme)):
        return scheme.kind
    padded = scheme.with_padded_shapes()
    with own_settings(), faults_named(f"the scheme {scheme.kind}"):
        identity = program_digest(
            lambda s, key, law: s.simulate(key, law), padded, seed_key(0), Weibull(1.0, 1.0)
        )
        leaves, structure = jax.tree.flatten(padded)
    record_class_digest(type(scheme), identity, (str(structure), *map(np.shape, leaves)))
    return identity


def _grids(spec: Spec, name: str) -> list[Grid]:
    grids = []
    for i, table in enumerate(getattr(spec, name), start=1):
        where = f"[[{name}]] {i}"
        with at(where):
            list_settings = list(_LIST_SETTINGS.get(name, ()))
            if name == "scheme":
                kinds = map(_scheme_class, _listed(plain_value("kind", take(dict(table), "kind"))))
                list_settings = [key for kind in kinds for key in kind.list_valued_keys]
                list_settings.append("samples")
            grids.append(Grid.of(where, table, list_settings))
    return grids


def _check_size(spec: Spec) -> None:
    truths, schemes, estimators, tests = (
        sum(grid.size for grid in _grids(spec, name))
        for name in ("truth", "scheme", "method", "test")
    )
    methods = estimators + tests
    cells = truths * schemes
    if cells > MAX_CELLS:
        raise DataError(
            f"[[truth]] and [[scheme]] make {cells:,} cells, and the limit is {MAX_CELLS:,}."
        )
    if cells * methods > MAX_ARMS:
        raise DataError(
            f"[[method]]: {methods:,} methods in each of {cells:,} cells are beyond the limit of "
            f"{MAX_ARMS:,} in a study."
        )
    if cells * spec.replicates > MAX_REPLICATES:
        raise DataError(
            f"replicates: {cells:,} cells of {spec.replicates:,} are beyond the limit of "
            f"{MAX_REPLICATES:,} replicates in a study."
        )


def _refuse_repeat(labels: Mapping[str, Any], where: str, seen: dict[str, str]) -> None:
    """Refuse labels already in `seen`, since their rows in the summary would look the same."""
    name = digest(labels)
    if name in seen:
        text = ", ".join(f"{key} = {value}" for key, value in labels.items() if value != "")
        also = "" if seen[name] == where else f", here and in {seen[name]}"
        raise DataError(f"{text} comes twice{also}.")
    seen[name] = where


def _levels(grids: list[Grid], make: Callable[[dict[str, Any], str], _Level]) -> list[_Level]:
    levels: list[_Level] = []
    seen: dict[str, str] = {}
    for grid in grids:
        with at(grid.where):
            for settings in grid.combinations():
                levels.append(make(settings, grid.where))
                _refuse_repeat(levels[-1].factors, grid.where, seen)
    return levels


def _skipped(spec: Spec, cells: list[Cell]) -> set[str]:
    """The identities of the cells that match every key of some [[skip]] table."""
    factors = dict.fromkeys(key for cell in cells for key in cell.factors)
    skipped: set[str] = set()
    for i, table in enumerate(spec.skip, start=1):
        with at(f"[[skip]] {i}"):
            matches = cells
            for key, given in table.items():
                if key not in factors:
                    raise unknown("factor", key, factors)
                value = plain_value(key, given)
                levels = [value, *_listed(value)]
                matches = [cell for cell in matches if cell.factors.get(key) in levels]
            if not matches:
                raise DataError("no cell has these settings.")
            skipped |= {cell.identity for cell in matches}
    if all(cell.identity in skipped for cell in cells):
        raise DataError("[[skip]] leaves no cell.")
    return skipped


def _cells_by_truth(spec: Spec) -> Iterator[list[Cell]]:
    """The cells without arms, in one list for each truth. Skipped cells are left out."""
    _check_size(spec)
    schemes, lookup = _levels(_grids(spec, "scheme"), _masked_test), family_lookup(spec)
    # A truth's parameters depend on the covariates that the test has.
    truths = {
        conditions: _levels(_grids(spec, "truth"), functools.partial(_truth, conditions, lookup))
        for conditions in dict.fromkeys(level.conditions for level in schemes)
    }
    code = {level.made: scheme_identity(level.made) for level in schemes}
    identity_of = functools.cache(families_identity)

    def cell(truth: _Level, scheme: _Level) -> Cell:
        with at(f"{truth.where} with {scheme.where}"):
            if _MASKED in scheme.settings and not truth.made.labelling.causes:
                raise DataError(
                    f"{_MASKED} needs a truth with causes: competing(FAMILY), or a mixture with "
                    "component = true."
                )
            law = truth.made.law(scheme.made.simulation_traits().groups)
        factors = {f"true_{k}" if k in scheme.factors else k: v for k, v in truth.factors.items()}
        identity = digest([truth.settings, scheme.settings])
        classes = identity_of(truth.made.model.outline.families), code[scheme.made]
        return Cell(factors | scheme.factors, identity, truth.made, law, scheme.made, code=classes)

    count = len(truths[schemes[0].conditions])
    crossed = [[cell(truths[s.conditions][i], s) for s in schemes] for i in range(count)]
    skipped = _skipped(spec, [cell for cells in crossed for cell in cells])
    kept = ([cell for cell in cells if cell.identity not in skipped] for cells in crossed)
    return filter(None, kept)


def bare_cells(spec: Spec) -> list[Cell]:
    """The cells without their arms: all that simulating needs."""
    return [cell for cells in _cells_by_truth(spec) for cell in cells]


def _arms(spec: Spec, grids: list[Grid], cell: Cell) -> tuple[Arm, ...]:
    with at("quantities"):
        texts = [q for q in spec.quantities if not callable(q)]
        groups = cell.scheme.simulation_traits().groups
        # A formula may name particular groups, and then only a model with groups can read it.
        model = Shared(cell.truth.model, groups, ()) if groups else cell.truth.model
        standard_quantities(model, spec.at, texts, full_use(model, spec.use))
    arms: list[Arm] = []
    seen: dict[str, str] = {}
    for position, grid in enumerate(grids):
        is_test = position >= len(spec.method)
        make = make_test_arm if is_test else make_arm
        with at(grid.where):
            for settings in grid.combinations():
                arms.append(make(settings, spec, cell.truth, cell.law, cell.scheme))
                null = {"null": str(arms[-1].quantities[0])} if is_test else {}
                _refuse_repeat(arms[-1].labels | null, grid.where, seen)
    return with_references(arms)


def _chosen_methods(names: Iterable[str], arms: tuple[Arm, ...]) -> frozenset[str]:
    known = {plain_name(arm.labels["method"]): arm.labels["method"] for arm in arms}
    chosen = set()
    for name in names:
        if not isinstance(name, str) or plain_name(name) not in known:
            raise DataError(f"in this spec, {unknown('method', name, known.values())}")
        chosen.add(known[plain_name(name)])
    return frozenset(chosen)


def expand(spec: Spec, precision: str = "float64", methods: Iterable[str] = ()) -> Design:
    """Every cell of the study. Any mistake in the spec is raised here, before work starts."""
    if precision not in PRECISIONS:
        raise unknown("precision", precision, PRECISIONS)
    chosen_laws(spec)  # Raises now for a mistake that would otherwise wait for the report.
    if not (spec.method or spec.test):
        raise DataError("method: there is no [[method]] table, and no [[test]] table.")
    grids = _grids(spec, "method") + _grids(spec, "test")
    cells: list[Cell] = []
    # A user's estimator is named by its trace, which depends on the shape of the cell's data.
    by_cell = any(map(callable, (kind for grid in grids for kind in grid.levels.get("kind", ()))))
    for alike in _cells_by_truth(spec):
        arms: dict[Hashable, tuple[Arm, ...]] = {}
        suited: set[Hashable] = set()
        for cell in alike:
            key: Hashable = cell.identity
            if not by_cell:
                key = cell.scheme.simulation_traits().groups, cell.truth.conditions
            if key not in arms:
                with own_settings():
                    arms[key] = _arms(spec, grids, cell)
            cells.append(cell._replace(arms=arms[key]))
            check_design(arms[key], unmasked(cell.scheme), cell.truth)
            check_suited(arms[key], cell.scheme, cell.law, suited)
    return Design(spec, tuple(cells), precision, _chosen_methods(methods, cells[0].arms))
