"""`bsjax plan`."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Annotated

from cyclopts import Parameter

from bsjax.cli import machine
from bsjax.cli.options import FamilyName, Json, given, print_result
from bsjax.errors import DataError


@Parameter(name="*", group="Planning law or prior")
@dataclasses.dataclass(frozen=True, kw_only=True)
class Belief:
    family: FamilyName = None
    law: tuple[str, ...] = ()
    """NAME=VALUE: a parameter of the planning law. Repeat it for each."""
    prior: str | None = None
    """In place of a law: gamma(a,b,c,d), sha-ng(a0,a1,b0,b1), or the file of a saved fit."""
    draws: int | None = None
    """How many laws to draw from the prior. The default is 500."""


@Parameter(name="*", group="The best removals")
@dataclasses.dataclass(frozen=True, kw_only=True)
class Test:
    n: int | None = None
    """The number of units."""
    failures: int | None = None
    """The number of failures at which the test ends."""
    max_duration: float | None = None
    """A limit on the expected time of the last failure."""


@Parameter(name="*", group="The number of units")
@dataclasses.dataclass(frozen=True, kw_only=True)
class Goal:
    precision: Annotated[float | None, Parameter(name=["--margin", "--precision"])] = None
    """0.2 asks for an interval within a factor of 1.2 of the criterion's quantity."""
    failure_share: float | None = None
    """The share of the units that are seen to fail. The default is 1."""
    removals: str | None = None
    """When the others leave: first, middle, even, or last, the default."""
    level: float | None = None
    """The probability of the interval. The default is 0.95."""


def plan(
    spec: str | None = None,
    /,
    *,
    belief: Belief = Belief(),
    criterion: str = "D",
    set_size: int = 1,
    test: Test = Test(),
    goal: Goal = Goal(),
    replicates: int | None = None,
    as_json: Json = False,
) -> None:
    """Rank the designs in a spec, or find a life test's best removals or number of units.

    Parameters
    ----------
    spec
        A study's TOML spec, whose cells are then scored and ranked. It needs no method.
    criterion
        D, A, or a quantity whose variance matters: a parameter, mean, quantile(P),
        reliability(T) or hazard(T).
    set_size
        Plan a first-failure test, with this many units in each set. --n and the removals then
        count sets.
    replicates
        With a spec, how many tests to simulate in a cell. The default is the spec's number, or
        10,000 if that is more.
    """
    machine.configure()
    from bsjax.cli.planning_laws import planning_laws
    from bsjax.planning import best_plan, sample_size, score_designs

    if spec is not None:
        flags = given(belief) | given(test) | given(goal) | {"set_size": set_size}
        flags = {k: v for k, v in flags.items() if (k, v) not in (("law", ()), ("set_size", 1))}
        _refuse(flags, "cannot be combined with a spec, which gives the laws and the tests")
        print_result(score_designs(spec, criterion, replicates=replicates), as_json)
        return
    if replicates is not None:
        raise DataError("--replicates needs a spec.")
    laws = functools.partial(planning_laws, **vars(belief))
    if goal.precision is not None:
        _refuse(given(test), "cannot be combined with --margin, which finds the test's size")
        if criterion in ("D", "A"):
            raise DataError("--margin needs a quantity, such as --criterion 'quantile(0.1)'.")
        size = sample_size(laws(), criterion, set_size=set_size, **given(goal))
        print_result(size, as_json)
        return
    _refuse(given(goal), "needs --margin")
    if test.n is None or test.failures is None:
        raise DataError("give --n and --failures for the best removals, or --margin for n.")
    best = best_plan(laws(), criterion=criterion, set_size=set_size, **given(test))
    print_result(best, as_json)


def _refuse(flags: Mapping[str, object], cause: str) -> None:
    if flags:
        raise DataError(f"--{next(iter(flags)).replace('_', '-')} {cause}.")
