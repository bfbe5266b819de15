"""A spec's [[method]] tables, made into the arms of a cell."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from bsjax.data.lifetimes import Lifetimes, mask_group
from bsjax.errors import DataError
from bsjax.errors.arguments import as_list
from bsjax.families.base import Family
from bsjax.families.formula.family import definition_of
from bsjax.families.law import Law
from bsjax.families.own import family_digest
from bsjax.formulas.syntax import NAME
from bsjax.methods import make_estimator, make_method, method_class
from bsjax.methods.base import BayesianMethod, Method
from bsjax.methods.bayes.quadrature import Quadrature
from bsjax.methods.summary import Request, blank_request
from bsjax.models.base import Model, untied
from bsjax.models.composite import as_recipe
from bsjax.models.covariate_names import full_use
from bsjax.models.initial import with_initial
from bsjax.models.parts import part_model
from bsjax.models.regression.terms import Formula
from bsjax.models.ties.groups import joint
from bsjax.models.values import values_by_name
from bsjax.numerics.tracing.user_code import UserFunction, is_users
from bsjax.quantities import standard_quantities
from bsjax.quantities.across_groups import of_one_part
from bsjax.quantities.base import Predicted, Quantity
from bsjax.quantities.contrasts import contrasts
from bsjax.quantities.formula import FormulaQuantity
from bsjax.runtime.programs import seed_key
from bsjax.schemes.base import Scheme
from bsjax.study.design.factors import take
from bsjax.study.design.identity import digest
from bsjax.study.design.nesting import nested_law
from bsjax.study.design.spec import Spec, family_lookup
from bsjax.study.design.truth import Truth, formulas_text, read_formulas

_MODEL_KEYS = ("fix", "share", "initial")


class Arm(NamedTuple):
    """One method, with all its settings, as run in one cell."""

    labels: dict[str, Any]
    """Its columns in the summary: any options, then `method` and `prior`."""
    identity: str
    """A digest of all that its results depend on, apart from the cell and the whole study."""
    model: Model
    method: Method
    request: Request
    """The level, loss and bound. Its quantities are empty, and are given in `quantities`."""
    quantities: tuple[Quantity, ...]
    reference: int | None = None
    """The cell's quadrature arm for the same posterior, against which its error is measured."""
    true_law: Law | None = None
    """The truth in this model's own parameters, or `None` if they mean something else."""

    @property
    def has_own_code(self) -> bool:
        leaves = jax.tree.leaves(
            (self.method, self.quantities, self.request.loss), lambda x: isinstance(x, UserFunction)
        )
        return any(map(is_users, self.model.outline.families)) or any(
            isinstance(x, UserFunction) for x in leaves
        )


def family_identity(family: type[Family]) -> str:
    """A built-in family's name, or the digest of a formula or of a user's own code."""
    if is_users(family):
        return family_digest(family)
    definition = definition_of(family)
    return family.name if definition is None else digest([definition.toml()])


def families_identity(families: tuple[type[Family], ...]) -> str:
    return " ".join(map(family_identity, families))


def function_identity(named: object) -> list[str]:
    """A prior's, loss's or quantity's name, with the digest of any user's function inside it."""
    leaves = jax.tree.leaves(named, lambda x: isinstance(x, UserFunction))
    return [
        str(named),
        *(x.trace.digest for x in leaves if isinstance(x, UserFunction)),
        *_formulas(named),
    ]


def _formulas(quantity: object) -> Iterator[str]:
    for leaf in jax.tree.leaves(quantity, lambda x: isinstance(x, FormulaQuantity)):
        if isinstance(leaf, FormulaQuantity):
            yield from (leaf.text, *_formulas(leaf.terms))


def _true_text(name: str, truths: Mapping[str, Any]) -> str:
    """A parameter's true value as text. Any other name is left as it is."""
    value = truths.get(name.strip("`"))
    if value is None:
        return name
    if not isinstance(value, float):
        raise DataError(f"the prior names {name}, whose truth differs between groups.")
    return repr(float(value))


def with_truth(prior: Any, truths: Mapping[str, Any], model: Model) -> Any:
    """A prior's text, with each parameter's name among its settings replaced by its true value."""
    if not isinstance(prior, str) or "(" not in prior:
        return prior
    # A name is read whole, so that the bracket in `shape(load)` does not open a prior's settings.
    names = sorted({*truths, *(p.key for p in model.parameters)}, key=len, reverse=True)
    token = rf"`[^`]*`|(?:(?:{'|'.join(map(re.escape, names))})(?!\w)|{NAME})(?:\[[^\[\]]*\])*|[()]"
    depth = 0

    def replaced(match: re.Match[str]) -> str:
        nonlocal depth
        depth += {"(": 1, ")": -1}.get(match[0], 0)
        return _true_text(match[0], truths) if depth > 0 else match[0]

    return re.sub(token, replaced, prior)


def assignment_texts(given: str) -> list[str]:
    """The pieces of a text such as `shape=2, scale`."""
    texts: list[str] = []
    for piece in given.split(","):
        # A comma within a name's brackets, as in `I(pmin(a, b))`, does not end the name.
        if texts and sum(map(texts[-1].count, "([")) > sum(map(texts[-1].count, ")]")):
            texts[-1] += f",{piece}"
        else:
            texts.append(piece)
    return [text.strip() for text in texts]


def _values(setting: str, given: object, truths: Mapping[str, Any]) -> dict[str, Any]:
    """Parameter values from a table or a text. In a text, a bare name means its true value."""
    if not isinstance(given, str):
        return values_by_name(setting, given)
    texts = [t if "=" in t else f"{t}={_true_text(t, truths)}" for t in assignment_texts(given)]
    return values_by_name(setting, texts)


def _started(model: Model, initial: object, truths: Mapping[str, Any], law: Law | None) -> Model:
    """The model with its initial values. They may be `truth`, which is `law`."""
    if initial != "truth":
        return with_initial(model, _values("initial", initial, truths))
    if law is None:
        terms = " with these terms" if model.outline.predictors else ""
        raise DataError(
            f"the truth is no {model.name} law{terms}, "
            "so the search cannot start from it. Give values, "
            f"as in initial = {{{model.parameters[0].key} = 1}}."
        )
    # A parameter that groups share starts from the mean of their true values.
    values = {p.name: float(np.mean(p.of(law))) for p in model.parameters}
    return with_initial(model, {name: x for name, x in values.items() if np.isfinite(x)})


def _in_parameters_of(model: Model, law: Law) -> Law | None:
    """A law whose causes share other parameters than the model's do, if the model contains it."""
    known, values = law.parameter_values() | law.derived_values(), []
    for parameter in model.parameters:
        copies = [value for key, value in known.items() if key.startswith(f"{parameter.key}[")]
        copies = [known[parameter.key]] if parameter.key in known else copies
        if not copies or not all(np.all(value == copies[0]) for value in copies):
            return None
        values.append(copies[0])
    return model.law(values)


def _true_law(truth: Truth, law: Law, model: Model, formulas: Sequence[Formula]) -> Law | None:
    """The truth in the parameters of the fitted model, if that model contains it."""
    if formulas:
        return nested_law(truth.model, law, model)
    is_same = (model.name, model.outline.families) == (
        truth.model.name,
        truth.model.outline.families,
    )
    if is_same and model.parameter_names != truth.model.parameter_names:
        return _in_parameters_of(model, law)
    return law if is_same else None


def data_of_one_part(scheme: Scheme, law: Law) -> Lifetimes:
    """The shapes of the data that an estimator is given."""

    def simulate() -> Lifetimes:
        data = scheme.simulate(seed_key(0), law)
        return mask_group(data, 0) if data.groups else data

    data: Lifetimes = jax.eval_shape(simulate)
    return data


class _Choice(NamedTuple):
    """What a [[method]] table says, apart from its model."""

    labels: dict[str, Any]
    identity: str
    method: Method
    request: Request


def _choice(
    kind: Any,
    settings: dict[str, Any],
    model: Model,
    law: Law,
    scheme: Scheme,
    level: float,
    truths: Mapping[str, Any],
) -> _Choice:
    """Build the method. `kind` is its name or a user's estimator, and `model` is of one part."""
    is_bayesian = not callable(kind) and issubclass(method_class(kind), BayesianMethod)
    if "prior" in settings and not is_bayesian:
        name = "your own estimator" if callable(kind) else kind
        raise DataError(f"{name} uses no prior. Remove the key prior.")
    prior, intervals = settings.pop("prior", "default"), as_list(settings.pop("intervals", []))
    labels = dict(settings)
    request = blank_request(level, settings.pop("loss", None), settings.get("bound"))
    if callable(labels.get("loss")):
        labels["loss"] = str(request.loss)
    options = {key: value for key, value in settings.items() if key != "bound"}

    method: Method
    if callable(kind):
        data = data_of_one_part(scheme, law)
        method = make_estimator(kind, model, data, request, options, intervals)
        identity = method.function.trace.digest
        if settings or intervals:
            identity = digest([identity, settings, method.extra_intervals])
    else:
        method = make_method(
            kind, model, with_truth(prior, truths, model), request, options, intervals
        )
        extra = {"extra_intervals": method.extra_intervals} if method.extra_intervals else {}
        identity = digest([method.name, settings, extra, _posterior(method, request)])
    labels |= {"method": method.label, "prior": ""}
    if isinstance(method, BayesianMethod):
        labels["prior"] = prior if isinstance(prior, str) else str(method.prior)
    return _Choice(labels, identity, method, request)


def _quantities(spec: Spec, model: Model) -> list[Quantity]:
    use = full_use(model, spec.use)
    chosen = standard_quantities(part_model(model), spec.at, spec.quantities, use)
    predicted = [quantity for quantity in chosen if isinstance(quantity, Predicted)]
    estimated = chosen[: len(chosen) - len(predicted)]
    return estimated + (contrasts(model, estimated, use) if spec.contrast else []) + predicted


def _for_quantities(model: Model, spec: Spec) -> Model:
    """The model, with its groups in one joint fit if any quantity involves several of them."""
    if spec.contrast and len(model.outline.groups) != 2:
        raise DataError("contrast needs two groups: use a joint test, or samples with groups.")
    is_across_groups = len(of_one_part(spec.quantities, model)) < len(spec.quantities)
    return joint(model) if spec.contrast or is_across_groups else model


class ArmModel(NamedTuple):
    """The model that a [[method]] or a [[test]] table fits."""

    model: Model
    labels: dict[str, Any]
    described: list[object]
    """What results depend on, apart from its families."""
    true_law: Law | None
    truths: Mapping[str, Any]
    """By name, the true values that the table's texts may use."""


def take_model(
    settings: dict[str, Any], spec: Spec, truth: Truth, law: Law, scheme: Scheme
) -> ArmModel:
    """Build the model, and remove its keys from the settings."""
    family = (
        as_recipe(settings["family"], family_lookup(spec)) if "family" in settings else truth.recipe
    )
    labels: dict[str, Any] = {"fitted": family.name} if settings.pop("family", None) else {}
    ties = {key: settings.pop(key) for key in _MODEL_KEYS if key in settings}
    formulas: tuple[Formula, ...] = ()
    if "regress" in settings:
        formulas = read_formulas(settings.pop("regress"), truth.conditions)
        labels["fitted_regress"] = formulas_text(formulas)
    if truth.labelling.shared and "fitted" not in labels:
        ties.setdefault("share", list(truth.labelling.shared))
    groups = scheme.simulation_traits().groups
    fitted = untied(truth.fitted(family, groups, formulas, share=ties.get("share")))
    true_law, truths = _true_law(truth, law, fitted, formulas), law.parameter_values()
    if true_law is not None:
        truths = truths | {
            n: x for n, x in true_law.parameter_values().items() if np.isfinite(x).all()
        }
    known = _values("fix", ties.get("fix"), truths)
    model = truth.fitted(family, groups, formulas, fix=known, share=ties.get("share"))
    model = _started(_for_quantities(model, spec), ties.get("initial"), truths, true_law)
    for key in ("fix", "initial"):
        if isinstance(ties.get(key), Mapping):
            ties[key] = ", ".join(f"{name}={value:g}" for name, value in ties[key].items())
    described: list[object] = [model.describe()] if ties else []
    if model.initial is not None:
        described.append(model.initial)
    if model.outline.is_compound:
        described.append(model.name)
    if formulas:
        described.append({"regress": labels["fitted_regress"]})
    if spec.use:
        described.append(spec.use)
    return ArmModel(model, labels | ties, described, true_law, truths)


def make_arm(settings: dict[str, Any], spec: Spec, truth: Truth, law: Law, scheme: Scheme) -> Arm:
    kind = take(settings, "kind")
    model, labels, described, true_law, truths = take_model(settings, spec, truth, law, scheme)
    method_labels, identity, method, request = _choice(
        kind, settings, part_model(model), law, scheme, spec.level, truths
    )
    if (
        method.needs_scheme
        and scheme.simulation_traits().groups != part_model(model).outline.groups
    ):
        raise DataError(f"{method.name} replays a joint test only if its groups share a parameter.")
    quantities = tuple(
        quantity
        for quantity in _quantities(spec, model)
        if method.predicts or not isinstance(quantity, Predicted)
    )
    request.check_predicts(quantities)
    identity = digest(
        [
            identity,
            families_identity(model.outline.families),
            *map(function_identity, quantities),
            *described,
        ]
    )
    return Arm(
        labels | method_labels,
        identity,
        model,
        method,
        request,
        quantities,
        true_law=true_law,
    )


def _posterior(method: Method, request: Request) -> tuple[str, ...]:
    """The identity of a Bayesian method's prior, loss and variant. Empty for other methods."""
    if not isinstance(method, BayesianMethod):
        return ()
    loss = function_identity(request.loss or "squared-error")
    return (*function_identity(method.prior), *loss, *method.variant.values())


def with_references(arms: Sequence[Arm]) -> tuple[Arm, ...]:
    """Point each Bayesian arm to the first quadrature of the same posterior, if there is one."""
    posteriors = [
        (
            arm.model.outline.families,
            arm.model.name,
            digest(arm.model.describe()),
            _posterior(arm.method, arm.request),
        )
        for arm in arms
    ]
    exact: dict[object, int] = {}
    for i, arm in enumerate(arms):
        if isinstance(arm.method, Quadrature):
            exact.setdefault(posteriors[i], i)

    def linked(arm: Arm, reference: int | None) -> Arm:
        if reference is None or isinstance(arm.method, Quadrature):
            return arm
        identity = digest([arm.identity, arms[reference].identity])
        return arm._replace(reference=reference, identity=identity)

    return tuple(map(linked, arms, map(exact.get, posteriors)))
