"""A spec's tables, expanded into the cells of a study and the methods run in each."""

import functools
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from bsjax.errors import DataError, unknown
from bsjax.errors.arguments import plain_name
from bsjax.families.builtin.weibull import Weibull
from bsjax.families.law import Law
from bsjax.models.composite import Lookup
from bsjax.models.covariate_names import full_use
from bsjax.models.ties.groups import Shared
from bsjax.numerics.tracing.user_code import (
    faults_named,
    is_users,
    program_digest,
    record_class_digest,
)
from bsjax.quantities import standard_quantities
from bsjax.runtime.programs import own_settings, seed_key
from bsjax.schemes import Scheme
from bsjax.schemes.incomplete import unmasked
from bsjax.study.design.arms import Arm, families_identity, make_arm, with_references
from bsjax.study.design.factors import (
    LIST_SETTINGS,
    Grid,
    as_levels,
    at,
    plain_value,
    refuse_repeat,
)
from bsjax.study.design.hypotheses import make_test_arm
from bsjax.study.design.identity import digest
from bsjax.study.design.real_data import DataSet, data_sets
from bsjax.study.design.samples import Conditions
from bsjax.study.design.scheme_tables import MASKED, Level, scheme_grid, scheme_level
from bsjax.study.design.shown_laws import chosen_laws
from bsjax.study.design.spec import MAX_ARMS, MAX_CELLS, MAX_REPLICATES, Spec, family_lookup
from bsjax.study.design.suitability import check_design, check_suited
from bsjax.study.design.truth import Truth

PRECISIONS = ("float64", "float32")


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
    data: tuple[DataSet, ...] = ()
    """The real data to analyse."""

    @property
    def simulates(self) -> bool:
        """Whether any of the methods to run belongs to the simulation."""
        return any(self.runs(arm) for cell in self.cells[:1] for arm in cell.arms)

    def runs(self, arm: Arm) -> bool:
        return self.runs_method(arm.labels["method"])

    def runs_method(self, name: str) -> bool:
        return not self.methods or name in self.methods

    def key(self, cell: Cell, arm: Arm) -> str:
        """The name under which an arm's results are stored. It covers all that they depend on."""
        study = [str(self.spec.seed), self.spec.level, self.precision]
        return f"{cell.identity}-{digest([study, cell.code, arm.identity])}"


def _truth(conditions: Conditions, lookup: Lookup, settings: dict[str, Any], where: str) -> Level:
    truth = Truth.of(settings, conditions, lookup)
    return Level(truth.factors, truth.settings, truth, where)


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
            if name == "scheme":
                grids.append(scheme_grid(where, table))
            else:
                grids.append(Grid.of(where, table, LIST_SETTINGS.get(name, ())))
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


def _levels(grids: list[Grid], make: Callable[[dict[str, Any], str], Level]) -> list[Level]:
    levels: list[Level] = []
    seen: dict[str, str] = {}
    for grid in grids:
        with at(grid.where):
            for settings in grid.combinations():
                levels.append(make(settings, grid.where))
                refuse_repeat(levels[-1].factors, grid.where, seen)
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
                levels = [value, *as_levels(value)]
                matches = [cell for cell in matches if cell.factors.get(key) in levels]
            if not matches:
                raise DataError("no cell has these settings.")
            skipped |= {cell.identity for cell in matches}
    if all(cell.identity in skipped for cell in cells):
        raise DataError("[[skip]] leaves no cell.")
    return skipped


def _cells_by_truth(spec: Spec) -> Iterator[list[Cell]]:
    """The cells without arms, in one list for each truth. Skipped cells are left out."""
    if not spec.scheme:
        raise DataError("this spec has real data alone: there is no [[scheme]] table.")
    _check_size(spec)
    schemes, lookup = _levels(_grids(spec, "scheme"), scheme_level), family_lookup(spec)
    # A truth's parameters depend on the covariates that the test has.
    truths = {
        conditions: _levels(_grids(spec, "truth"), functools.partial(_truth, conditions, lookup))
        for conditions in dict.fromkeys(level.conditions for level in schemes)
    }
    code = {level.made: scheme_identity(level.made) for level in schemes}
    identity_of = functools.cache(families_identity)

    def cell(truth: Level, scheme: Level) -> Cell:
        with at(f"{truth.where} with {scheme.where}"):
            if MASKED in scheme.settings and not truth.made.labelling.causes:
                raise DataError(
                    f"{MASKED} needs a truth with causes: competing(FAMILY), or a mixture with "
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
            for settings, label in grid.labelled():
                arm = make(settings, spec, cell.truth, cell.law, cell.scheme)
                null = {"null": str(arm.quantities[0])} if is_test else {}
                refuse_repeat(arm.labels | null, grid.where, seen)
                arms.append(arm._replace(labels={"label": label} | arm.labels) if label else arm)
    return with_references(arms)


def _chosen_methods(names: Iterable[str], offered: Iterable[str]) -> frozenset[str]:
    known = {plain_name(name): name for name in offered}
    chosen = set()
    for name in names:
        if not isinstance(name, str) or plain_name(name) not in known:
            raise DataError(f"in this spec, {unknown('method', name, known.values())}")
        chosen.add(known[plain_name(name)])
    return frozenset(chosen)


def _cells_with_arms(spec: Spec) -> tuple[Cell, ...]:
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
    return tuple(cells)


def expand(spec: Spec, precision: str = "float64", methods: Iterable[str] = ()) -> Design:
    """Every cell and data set. Any mistake in the spec is raised here, before work starts."""
    if precision not in PRECISIONS:
        raise unknown("precision", precision, PRECISIONS)
    chosen_laws(spec)  # Raises now for a mistake that would otherwise wait for the report.
    cells, data = _cells_with_arms(spec) if spec.scheme else (), data_sets(spec)
    offered = [arm.labels["method"] for cell in cells[:1] for arm in cell.arms]
    offered += [request.method for each in data for request in each.requests]
    return Design(spec, cells, precision, _chosen_methods(methods, offered), data)
