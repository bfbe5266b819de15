"""A spec's [[method]] tables, made into the arms of a cell."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from bsjax.errors import DataError
from bsjax.families import FAMILIES, Family, as_family
from bsjax.fitting.problem import interval_options
from bsjax.losses import Loss, as_loss
from bsjax.methods import make_method, method_class
from bsjax.methods.base import BayesianMethod, Method
from bsjax.methods.estimator import Estimator
from bsjax.methods.groups import for_each_group
from bsjax.methods.quadrature import Quadrature
from bsjax.quantities import Quantity, RemainingLife, standard_quantities
from bsjax.runtime.programs import own_settings, seed_key
from bsjax.schemes import SCHEMES, Scheme
from bsjax.study.factors import take
from bsjax.study.identity import digest, fingerprint
from bsjax.study.spec import Spec


class Arm(NamedTuple):
    """One method, with all its settings, as run in one cell."""

    labels: dict[str, Any]
    """Its columns in the summary: any options, then `method` and `prior`."""
    identity: str
    """A digest of all that its results depend on, apart from the cell and the whole study."""
    family: type[Family]
    method: Method
    loss: Loss | None
    quantities: tuple[Quantity, ...]
    reference: int | None = None
    """The cell's quadrature arm for the same posterior, against which its error is measured."""
    room: int = 0
    """Its data are padded to this many failures, to share a program with larger cells."""


class _Made(NamedTuple):
    """The part of an arm that its kind and options decide."""

    labels: dict[str, Any]
    identity: str
    method: Method
    loss: Loss | None


def class_identity(kind: type[Family] | type[Scheme]) -> str:
    """A built-in family's or scheme's name, or the fingerprint of a user's own."""
    names: dict[type, str] = {known: name for name, known in (FAMILIES | SCHEMES).items()}
    return names.get(kind) or fingerprint(kind)


def _function_identity(named: Any) -> list[str]:
    """A prior's or a quantity's name, with the fingerprint of any user's function inside it."""
    function = getattr(named, "function", None)
    return [str(named)] if function is None else [str(named), fingerprint(function)]


def _with_truth(prior: Any, law: Family) -> Any:
    """A prior's text with each parameter's name replaced by its true value."""
    if not isinstance(prior, str) or "(" not in prior:
        return prior

    def true_value(match: re.Match[str]) -> str:
        if match[0] not in law.parameter_names:
            return match[0]
        value = getattr(law, match[0])
        if not isinstance(value, float):
            raise DataError(f"the prior names {match[0]}, whose truth differs between groups.")
        return repr(value)

    name, settings = prior.split("(", 1)
    return f"{name}({re.sub(r'[A-Za-z_][A-Za-z_0-9]*', true_value, settings)}"


def _trace(what: str, function: Callable[[], Any]) -> None:
    """Try a user's code without compiling it, so that its faults come before any work."""
    try:
        with own_settings():
            jax.eval_shape(function)
    except DataError:
        raise
    except Exception as error:
        cause = str(error).partition("\n")[0]
        raise DataError(f"{what} raised {type(error).__name__} under JAX: {cause}") from error


def check_own_code(arm: Arm, law: Family, scheme: Scheme) -> None:
    def fitted() -> Family:
        return arm.family._from_free(jnp.zeros(len(arm.family.parameter_names)))

    def estimates() -> Any:
        key = seed_key(0)
        data = scheme.simulate(key, law)
        return for_each_group(lambda one: arm.method.solve(key, arm.family, one).status, data)

    if arm.family not in FAMILIES.values():
        _trace(f"the family {arm.family.name}", lambda: fitted().log_pdf(1.0))
    if isinstance(arm.method, Estimator):
        _trace(f"the estimator {arm.labels['method']}", estimates)
    named = [("quantity", quantity) for quantity in arm.quantities]
    for what, function in [*named, ("prior", getattr(arm.method, "prior", None))]:
        if hasattr(function, "function"):
            _trace(f"the {what} {function}", lambda f=function: f(fitted()))  # type: ignore[misc]


def _own_method(function: Callable[..., Any], settings: dict[str, Any]) -> _Made:
    if settings:
        raise DataError(f"your own estimator takes no key {next(iter(settings))}.")
    labels = {"method": getattr(function, "__name__", "estimator"), "prior": ""}
    return _Made(labels, fingerprint(function), Estimator(function), None)


def _named_method(kind: str, settings: dict[str, Any], family: type[Family], law: Family) -> _Made:
    if "prior" in settings and not issubclass(method_class(kind), BayesianMethod):
        raise DataError(f"{kind} uses no prior. Remove the key prior.")
    prior, intervals = settings.pop("prior", "default"), settings.pop("intervals", [])
    labels = dict(settings)
    loss = as_loss(settings.pop("loss")) if "loss" in settings else None
    extra = interval_options(kind, intervals if isinstance(intervals, list) else [intervals])
    method = make_method(kind, family, _with_truth(prior, law), loss, settings)._replace(**extra)
    labels |= {"method": method.name, "prior": ""}
    if isinstance(method, BayesianMethod):
        labels["prior"] = prior if isinstance(prior, str) else str(method.prior)
    identity = digest([method.name, settings, extra, _posterior(method, loss)])
    return _Made(labels, identity, method, loss)


def make_arm(settings: dict[str, Any], spec: Spec, law: Family) -> Arm:
    kind = take(settings, "kind")
    family = as_family(settings.get("family", type(law)))
    fitted = {"fitted": family.name} if settings.pop("family", None) else {}
    made = (
        _own_method(kind, settings)
        if callable(kind)
        else _named_method(kind, settings, family, law)
    )
    quantities = tuple(
        quantity
        for quantity in standard_quantities(family, spec.at, spec.quantities)
        if made.method.predicts or not isinstance(quantity, RemainingLife)
    )
    identity = digest([made.identity, class_identity(family), *map(_function_identity, quantities)])
    return Arm(fitted | made.labels, identity, family, made.method, made.loss, quantities)


def _posterior(method: Method, loss: Loss | None) -> tuple[str, ...]:
    if not isinstance(method, BayesianMethod):
        return ()
    return (*_function_identity(method.prior), str(loss or "squared-error"))


def with_references(arms: Sequence[Arm]) -> tuple[Arm, ...]:
    """Point each Bayesian arm to the first quadrature of the same posterior, if there is one."""
    posteriors = [(arm.family, _posterior(arm.method, arm.loss)) for arm in arms]
    exact: dict[Any, int] = {}
    for i, arm in enumerate(arms):
        if isinstance(arm.method, Quadrature):
            exact.setdefault(posteriors[i], i)

    def linked(arm: Arm, reference: int | None) -> Arm:
        if reference is None or isinstance(arm.method, Quadrature):
            return arm
        identity = digest([arm.identity, arms[reference].identity])
        return arm._replace(reference=reference, identity=identity)

    return tuple(map(linked, arms, map(exact.get, posteriors)))
