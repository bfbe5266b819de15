"""Statuses and cautions in words: what went wrong, and what to try."""

from collections.abc import Mapping, Sequence

import numpy as np

from bsjax.data.lifetimes import Lifetimes
from bsjax.errors.status import Caution, Status
from bsjax.families import (
    BirnbaumSaunders,
    Family,
    GeneralizedBirnbaumSaunders,
    Weibull,
    WeibullRate,
)
from bsjax.methods.base import BayesianMethod, Method
from bsjax.priors.densities import Flat

_CAUTIONS = {
    Caution.INACCURATE: "On the finest grid tried, the estimated error of the quadrature for {} is "
    "above 0.01 posterior standard deviations. The JSON gives each quantity's error.",
    Caution.TAIL_SETS_MEAN: "The posterior mean of {} is infinite or set by the far tail, and is "
    "withheld where it would mislead. Use the median and the intervals, which stay valid.",
    Caution.TAIL_SETS_SD: "The posterior standard deviation of {} is infinite or set by the far "
    "tail, and is withheld where it would mislead. The intervals stay valid.",
    Caution.INFINITE_EXPECTATION: "The expectation that the estimate needs is infinite for {}, or "
    "set by the far tail, so there is no Bayes estimate. Try another loss, such as absolute.",
    Caution.PRIOR_LIMITS: "The data leave the ridge of the likelihood open, so the results depend "
    "on where the prior ends it: at its bounds on beta, or where the default prior reins in the "
    "spread. Compare other bounds or an informative prior, or fit another family.",
    Caution.NEGATIVE_VARIANCE: "The approximation gives a negative variance or risk for {}, which "
    "is withheld. It is poor for this sample, so check it with quadrature.",
    Caution.OUT_OF_RANGE: "There is no estimate of {}: the approximation falls outside the "
    "quantity's range, or the loss needs a positive quantity. Try quadrature or another loss.",
    Caution.NO_TILTED_MODE: "Tierney and Kadane's approximation has no maximum to expand about for "
    "{}. The expectation may be infinite. Try quadrature.",
    Caution.UNRELIABLE_WEIGHTS: "The importance weights cannot be trusted for {}: their tail is "
    "heavy, or few draws carry them. Raise draws, or use quadrature or nuts.",
    Caution.UNMIXED: "The chains have not converged for {}: R-hat is above 1.01, or there are "
    "fewer than 400 effective draws. Raise draws and warmup, or use quadrature.",
    Caution.DIVERGENT: "Some NUTS trajectories diverged, so part of the posterior may be missed. "
    "Raise target_acceptance, or check with quadrature.",
    Caution.NO_INTERVAL: "The search for a profile interval failed for {}, "
    "so that end is withheld.",
    Caution.LOST_RESAMPLES: "More than 1% of the bootstrap samples gave no estimate and are left "
    "out, so the bootstrap intervals may be too short. Prefer profile intervals.",
}


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def caution_warnings(cautions: Mapping[str, Caution]) -> list[str]:
    """One sentence for each kind of caution, naming the quantities that it touches."""
    warnings = []
    for caution, text in _CAUTIONS.items():
        names = [name for name, flags in cautions.items() if caution in flags]
        if names:
            warnings.append(text.format(listed(names)))
    return warnings


def method_warnings(method: Method, family: type[Family], groups: Sequence[Lifetimes]) -> list[str]:
    warnings = []
    least = method.prior._least_failures(family) if isinstance(method, BayesianMethod) else 0
    if least > 1 and any(data.failures + data.interval.count.sum() < least for data in groups):
        warnings.append(
            "With fewer than two failures that are timed or bracketed, the posterior is improper, "
            "through ever wider laws. These results describe the part around the peak."
        )
    if isinstance(method, BayesianMethod) and isinstance(method.prior, Flat) and family is Weibull:
        warnings.append(
            "A flat prior on shape and scale gives an improper posterior, through shapes near "
            "zero. These results describe the part around the peak. The default prior is proper."
        )
    if method.approximate and method.gives_draws:
        warnings.append(f"{method.name} is approximate: it does not target the exact posterior.")
    return warnings


def _lack_of_information(data: Lifetimes) -> str | None:
    """Why the data cannot fix a law, if their structure says."""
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


def _without_maximum(family: type[Family], lack: str | None) -> str:
    if lack is not None:
        simpler = "the family exponential, or " if "single" in lack else ""
        return f"{lack}. Try {simpler}the method quadrature with an informative prior."
    if issubclass(family, BirnbaumSaunders):
        return (
            "it keeps rising along a ridge on which alpha and beta grow together, as often happens "
            "under heavy censoring. Try the family weibull or lognormal, or the method quadrature "
            "with the default prior."
        )
    if issubclass(family, GeneralizedBirnbaumSaunders):
        return (
            "it keeps rising as kappa nears 0 or 1, or along a ridge on which alpha and beta grow. "
            "Try the family birnbaum-saunders, or the method quadrature with the default prior."
        )
    return (
        "it keeps rising, or stays level, as a parameter goes to the edge of its range. Try a "
        "simpler family, or a Bayesian method with an informative prior."
    )


def explain(status: Status, method: Method, family: type[Family], data: Lifetimes) -> str:
    """Why there is no estimate, and what may give one."""
    lack = _lack_of_information(data)
    if status is Status.NO_MAXIMUM:
        needs = "" if method.name == "mle" else f"{method.name} needs a maximum, but "
        return (
            f"{needs}the {family.name} likelihood has no maximum: {_without_maximum(family, lack)}"
        )
    if status is Status.IMPROPER_POSTERIOR:
        assert isinstance(method, BayesianMethod)
        return (
            f"the {family.name} posterior under the prior {method.prior} is improper: "
            f"{lack or 'there are too few distinct failures for this prior'}. Try an informative "
            "prior, such as gamma(a,b,c,d), or a family with fewer parameters."
        )
    if status is Status.BREAKDOWN:
        return (
            f"{method.name} has no peak to expand about inside the prior's support. Try the method "
            "quadrature, or another prior."
        )
    hint = "Check the data for wild values, or try another family or method."
    if issubclass(family, WeibullRate):
        hint = "The rate may be too small or large to represent: try the family weibull."
    return f"{method.name} did not converge for the family {family.name}. {hint}"
