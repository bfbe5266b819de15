"""Why there is no estimate, in words, and what may give one.

A message names the most specific cause that is known. The data may lack the information that any
fit needs, as when no unit has failed. Otherwise the search's `Drift` tells which parameters were
running to the edge of their range when it stopped.
"""

import math
import shlex

import numpy as np

from bsjax.data.lifetimes import Lifetimes, to_columns
from bsjax.data.sampling import measured
from bsjax.errors import listed
from bsjax.errors.status import Status
from bsjax.families import WeibullRate
from bsjax.methods.base import BayesianMethod, Method
from bsjax.methods.search.drift import Drift
from bsjax.models.base import Model
from bsjax.models.objectives.likelihood import Likelihood
from bsjax.models.parts import Part
from bsjax.models.regression.unfailed_levels import levels_without_failures
from bsjax.priors.base import Prior

_WILD = 10.0
"""A log time is an outlier if it lies over this many interquartile ranges from the median."""


def _lack_of_information(data: Lifetimes) -> str | None:
    """Why the pattern of censoring alone rules out an estimate, if it does."""
    table = data.to_dict()
    if np.isinf(table["upper"]).all():
        return "no unit has failed, so the data give only a lower limit on life"
    if not table["lower"].any():
        return "every unit is left-censored, so the data give only an upper limit on life"
    if table["lower"].max() <= table["upper"].min():
        return (
            f"a single lifetime of {table['upper'].min():g} would fit every row, so the data do "
            "not show how lifetimes vary"
        )
    return None


def _empty_group(part: Part) -> str | None:
    for name, data, _ in part.populations() if part.model.outline.groups else ():
        if int(measured(data).right.count.sum()) == int(data.units):
            return f"no unit of group {name} has failed, so nothing limits its life from above"
    return None


def _empty_level(part: Part) -> str | None:
    if not (unfailed := levels_without_failures(part.model, part.data)):
        return None
    name, levels = next(iter(unfailed.items()))
    return f"no unit at {name}[{levels[0]}] has failed, so nothing limits its life from above"


def _enters_late(data: Lifetimes) -> bool:
    """Whether every unit is left-truncated."""
    return bool(to_columns(data).get("entry", np.zeros(1)).all())


def _divergence(model: Model, drift: Drift) -> str | None:
    """Which parameter goes to which edge, as in `shape goes to 0 and scale to infinity`."""
    words = {-math.inf: "minus infinity", math.inf: "infinity"}
    edges = [(name, words.get(edge, f"{edge:g}")) for name, edge in drift.edges(model).items()]
    if not edges:
        return None
    (first, first_edge), *others = edges
    return listed(
        [f"{first} goes to {first_edge}", *(f"{name} to {edge}" for name, edge in others)]
    )


def _without_peak(model: Model, drift: Drift, improves: str) -> str:
    """What the objective does instead of reaching a peak. `improves` says that it gets better."""
    if divergence := _divergence(model, drift):
        along = " along a ridge," if len(drift.edges(model)) > 1 else ""
        return f"{improves}{along} as {divergence}"
    names = drift.on_ridge(model)
    if len(names) > 1:
        return f"it is level along a ridge on which {listed(names)} change together"
    if names:
        return f"it is level in {names[0]}"
    return f"{improves}, or stays level, as a parameter goes to the edge of its range"


def _remedies(model: Model, drift: Drift) -> str:
    at_fault = [*drift.edges(model), *drift.on_ridge(model), *model.parameter_names][0]
    remedies = ["a family with fewer parameters", "a Bayesian method with an informative prior"]
    if len(model.parameters) > 1:
        remedies.insert(0, f"a known value (--fix {shlex.quote(at_fault + '=VALUE')})")
    if model.initial is not None:
        remedies.insert(0, "other initial values")
    if not all(predictor.has_intercept for predictor in model.outline.predictors):
        # The family's parameters then describe a unit whose terms are zero, and may overflow.
        remedies.insert(0, "centring any covariate that lies far from zero, as in I(year - 2020)")
    advice = f"Try {', '.join(remedies[:-1])}, or {remedies[-1]}."
    if local := drift.local_maximum(model):
        values = (shlex.quote(f"{name}={value:.4g}") for name, value in local.items())
        advice += f" There is also a lower, local peak: --initial {' --initial '.join(values)}"
    return advice


def _has_wild_value(data: Lifetimes) -> bool:
    table = to_columns(data)
    logs = np.log(np.where(table["lower"] > 0, table["lower"], table["upper"]))
    low, middle, high = np.quantile(logs, [0.25, 0.5, 0.75])
    return bool(high > low and np.max(np.abs(logs - middle)) > _WILD * (high - low))


def _why_not_converged(part: Part, drift: Drift) -> str:
    model = part.model
    if model.initial is not None and not np.any(drift.move):
        return "It could not leave the initial values, which fit far too badly. Try others."
    if issubclass(model.family, WeibullRate):
        return "The rate may be too small or large to represent: try the family weibull."
    if _has_wild_value(part.data):
        return "Check the data for wild values, or try another family or method."
    if divergence := _divergence(model, drift):
        return f"The search gave up as {divergence}. {_remedies(model, drift)}"
    return "Try --initial with values near the estimate, or another family or method."


def _without_maximum(part: Part, lack: str | None, drift: Drift) -> str:
    outline, traits = part.model.outline, part.model.family.family_traits()
    if traits.redundant:
        return (
            f"no data can tell {listed(traits.redundant)} apart. Fix one with --fix, or merge them."
        )
    rising = _without_peak(part.model, drift, "it keeps rising")
    if lack is None and outline.no_maximum:
        return outline.no_maximum.format(rising=rising)
    if lack is None and part.data.exact.limit is not None:
        return (
            f"{rising}. The law moves beyond the truncation limits, so the data do not show what "
            "share of units was seen. Try --fix, or a Bayesian method."
        )
    if lack is not None:
        simpler = "the family exponential, or " if "single" in lack else ""
        if lack.startswith("no unit has"):
            known = "" if len(part.model.parameters) == 1 else "--fix for a known shape with "
            simpler = f"{known}--bound lower, or "
        return f"{lack}. Try {simpler}the method quadrature with an informative prior."
    if traits.alternatives and not outline.is_compound and not drift.local_maximum(part.model):
        return (
            f"{rising}. Try the family {traits.alternatives}, or the method quadrature with the "
            "default prior."
        )
    return f"{rising}. {_remedies(part.model, drift)}"


def _improper(part: Part, prior: Prior, lack: str | None) -> str:
    advice = (
        f"Try an informative prior, such as '{part.model.parameter_names[0]} ~ gamma(2, 1); ...', "
        "or a family with fewer parameters."
    )
    failures = int(part.data.units) - int(measured(part.data).right.count.sum())
    if lack is None and failures < prior.least_failures(part.model):
        lack = "there are too few distinct failures for this prior"
    if lack is not None:
        return f"{lack}. {advice}"
    if _enters_late(part.data):
        return (
            "every unit enters late, so the likelihood levels off towards laws under which nearly "
            "all units fail before entry, and this prior does not end that plateau. "
        ) + (advice if prior.ends_plateaus else "The default prior does.")
    return (
        "its density does not fall off as a parameter goes to the edge of its range, since neither "
        f"the data nor this prior rule that out. {advice}"
    )


def _reason(status: Status, method: Method, part: Part, drift: Drift) -> str:
    name, lack = (
        part.model.name,
        _lack_of_information(part.data) or _empty_group(part) or _empty_level(part),
    )
    if status is Status.NO_MAXIMUM and method.objective_class is not Likelihood:
        cause = lack or _without_peak(part.model, drift, "the fit keeps improving")
        return f"{method.name} finds no best {name} law: {cause}. {_remedies(part.model, drift)}"
    if status is Status.NO_MAXIMUM:
        needs = "" if method.name == "mle" else f"{method.name} needs a maximum, but "
        where = "" if part.model.initial is None else " uphill from the initial values"
        cause = _without_maximum(part, lack, drift)
        return f"{needs}the {name} likelihood has no maximum{where}: {cause}"
    if status is Status.IMPROPER_POSTERIOR:
        assert isinstance(method, BayesianMethod)
        cause = _improper(part, method.prior, lack)
        return f"the {name} posterior under the prior {method.prior} is improper: {cause}"
    if status is Status.BREAKDOWN:
        return (
            f"{method.name} has no peak to expand about inside the prior's support. Try the method "
            "quadrature, or another prior."
        )
    return (
        f"{method.name} did not converge for the family {name}. {_why_not_converged(part, drift)}"
    )


def explain(status: Status, method: Method, part: Part, drift: Drift | None) -> str:
    """Why there is no estimate, and what may give one. Without a search there is no `drift`."""
    if drift is None:
        return part.placed(f"{method.label} gave a parameter that is NaN or outside its range.")
    return part.placed(_reason(status, method, part, drift))
