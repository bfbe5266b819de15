"""A [[method]] table, made into fits of real data."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from bsjax.data.lifetimes import Lifetimes
from bsjax.errors import DataError
from bsjax.errors.arguments import as_list
from bsjax.fitting.problem import Settings, build_problem, model_for
from bsjax.losses import Loss
from bsjax.methods import checked_settings, method_class
from bsjax.methods.base import BayesianMethod
from bsjax.methods.classical.estimator import Estimator
from bsjax.methods.summary import blank_request
from bsjax.models.base import Model
from bsjax.models.composite import Lookup, as_recipe
from bsjax.models.parts import part_model
from bsjax.models.values import values_by_name
from bsjax.numerics.tracing.user_code import function_name
from bsjax.priors import as_prior
from bsjax.priors.base import Prior
from bsjax.study.design.arms import assignment_texts, with_truth
from bsjax.study.design.factors import LIST_SETTINGS, Grid, at, refuse_repeat, take

_NO_TRUTH = "{} names true values, which real data lack. Give these data a [[data.method]] table."


class FitRequest(NamedTuple):
    """One method with all its settings, to be run on each sample of a data set."""

    method: str
    label: str
    prior: str
    loss: str
    options: dict[str, str]
    """The table's other keys, as text."""
    settings: Settings
    refusal: str = ""
    """Why a method that was written for the simulation cannot be run on these data."""

    @property
    def names(self) -> dict[str, Any]:
        """What tells it from the other requests."""
        return {key: getattr(self, key) for key in ("method", "label", "prior", "loss", "options")}


def _text(value: object) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{name}={_text(item)}" for name, item in value.items())
    if isinstance(value, list):
        return ", ".join(map(_text, value))
    is_function = callable(value) and not isinstance(value, Prior | Loss)
    return function_name(value) if is_function else str(value)


def assigned_values(given: object) -> object:
    """The value of `fix` or `initial` as `fit` takes it. A text may hold several `NAME=VALUE`."""
    return assignment_texts(given) if isinstance(given, str) else given


def _truth_refusal(given: Mapping[str, Any], model: Model) -> str:
    for key in ("fix", "initial"):
        texts = assignment_texts(given[key]) if isinstance(given.get(key), str) else []
        if not all("=" in text for text in texts):
            return _NO_TRUTH.format(f"its key {key}")
    prior = given.get("prior")
    if with_truth(prior, dict.fromkeys(model.parameter_names, 1.0), model) != prior:
        return _NO_TRUTH.format("its prior")
    return ""


def _request(
    given: dict[str, Any], label: str, base: Settings, model: Model, lookup: Lookup
) -> FitRequest:
    """Raises `DataError` for a key that the method lacks, but not yet for a bad prior."""
    kind = take(given, "kind")
    cls = Estimator if callable(kind) else method_class(kind)
    name = function_name(kind) if callable(kind) else cls.name
    if "prior" in given and not issubclass(cls, BayesianMethod):
        raise DataError(f"{name} uses no prior. Remove the key prior.")
    if given.get("initial") == "truth":
        del given["initial"]  # Real data have no truth, so the search is global.
    refusal = _truth_refusal(given, model)
    shown = {k: _text(v) for k, v in given.items() if k not in ("prior", "loss", "intervals")}
    changes: dict[str, Any] = {k: given.pop(k) for k in ("prior", "loss", "bound") if k in given}
    changes |= {k: as_list(given.pop(k)) for k in ("intervals", "regress") if k in given}
    if "initial" in given:
        changes["initial"] = assigned_values(given.pop("initial"))
    # What a method fixes or shares is added to what the data's table does.
    if "share" in given:
        changes["share"] = list(dict.fromkeys([*as_list(base.share), *as_list(given.pop("share"))]))
    if (known := given.pop("fix", None)) is not None and not refusal:
        own = values_by_name("fix", assigned_values(known))
        changes["fix"] = values_by_name("fix", base.fix) | own
    if "family" in given:
        changes["family"] = as_recipe(given.pop("family"), lookup)
        shown["family"] = changes["family"].name
    settings = dataclasses.replace(base, method=kind, options=given, **changes)
    request = blank_request(settings.level, changes.get("loss"), settings.bound)
    checked_settings(cls, request, given, as_list(settings.intervals))
    prior = _text(settings.prior) if issubclass(cls, BayesianMethod) else ""
    loss = "" if settings.loss is None else _text(settings.loss)
    return FitRequest(name, label, prior, loss, shown, settings, refusal)


def _check(request: FitRequest, data: Lifetimes) -> None:
    """Raise `DataError` for a mistake in a request, but not for a method that the data rule out."""
    settings = request.settings
    if request.refusal:
        raise DataError(f"{request.refusal.partition('. ')[0]}.")
    as_prior(settings.prior, part_model(model_for(data, settings)[1]))
    if not settings.options:
        return
    try:
        build_problem(data, dataclasses.replace(settings, options={}))
    except DataError:
        return
    build_problem(data, settings)


def _merged(requests: Sequence[FitRequest]) -> tuple[FitRequest, ...]:
    """Make one request of any that differ only in their intervals or in `initial = "truth"`."""
    merged: dict[str, FitRequest] = {}
    for request in requests:
        settings = request.settings
        # Two functions may have one name.
        functions = [id(x) for x in (settings.method, settings.prior, settings.loss) if callable(x)]
        key = repr([request.names, functions])
        earlier = merged.get(key, request).settings.intervals
        intervals = list(dict.fromkeys([*earlier, *settings.intervals]))
        merged[key] = request._replace(settings=dataclasses.replace(settings, intervals=intervals))
    return tuple(merged.values())


def fit_requests(
    tables: Sequence[Mapping[str, Any]],
    base: Settings,
    data: Lifetimes,
    lookup: Lookup,
    *,
    heading: str,
    are_for_simulation: bool,
) -> tuple[FitRequest, ...]:
    """Every combination in these tables, which are headed `heading` in the spec.

    A prior or a model that does not suit the data is a mistake in the spec, unless the table was
    written for the simulation. The fit then keeps its place, with the reason.
    """
    model, requests = model_for(data, base)[1], []
    seen: dict[str, str] = {}
    for i, table in enumerate(tables, start=1):
        with at(where := f"{heading} {i}"):
            for given, label in Grid.of(where, table, LIST_SETTINGS["method"]).labelled():
                requests.append(request := _request(given, label, base, model, lookup))
                if not are_for_simulation:
                    _check(request, data)
                    names = {key: getattr(request, key) for key in ("method", "prior", "loss")}
                    intervals = {"intervals": _text(list(request.settings.intervals))}
                    refuse_repeat(names | request.options | intervals, where, seen)
    return _merged(requests)
