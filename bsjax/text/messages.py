"""Cautions in words: why an estimate is in doubt, and what to try."""

from collections.abc import Mapping, Sequence

from bsjax.errors import listed
from bsjax.errors.status import Caution
from bsjax.methods.base import BayesianMethod, Method
from bsjax.models.parts import Part

_CAUTIONS = {
    Caution.INACCURATE: "On the finest grid tried, the estimated error of the quadrature for {} is "
    "above 0.01 posterior standard deviations. The JSON gives each quantity's error.",
    Caution.TAIL_SETS_MEAN: "The posterior expectation of {} is infinite or set by the far tail, "
    "and is withheld where it would mislead. The median and the intervals, from quadrature or a "
    "sampler, stay valid.",
    Caution.TAIL_SETS_SD: "The posterior standard deviation of {} is infinite or set by the far "
    "tail, and is withheld where it would mislead. The intervals stay valid.",
    Caution.INFINITE_EXPECTATION: "The expectation that the estimate needs is infinite for {}, or "
    "set by the far tail, so there is no Bayes estimate. Try another loss, such as absolute.",
    Caution.PRIOR_LIMITS: "The likelihood has a ridge or a plateau that the data do not rule out, "
    "so the results depend on where the prior ends it: at its bounds on beta, or where the default "
    "prior limits the spread, the share that is truncated, or a component with few failures. "
    "Compare other bounds or an informative prior, or fit another family.",
    Caution.PLATEAU: "The posterior runs along a plateau of the likelihood that the prior alone "
    "ends. The parameters that move along it, whose intervals span many powers of ten, reflect the "
    "prior more than the data. The reliability and the hazard at times within the data depend on "
    "it far less. Compare an informative prior, or fit a family with fewer parameters.",
    Caution.OUT_OF_REACH: "The plateau goes on to parameters too small or too large to compute "
    "with. The results leave that part of the posterior out, so the medians and intervals of the "
    "parameters that move along it are less extreme than they should be.",
    Caution.UNSTEADY_SD: "The posterior standard deviation of {} depends on a long tail that few "
    "draws reach, so it is uncertain and most likely too small. The median and the intervals stay "
    "valid. Raise draws, or use quadrature.",
    Caution.POORLY_DETERMINED: "The data hardly fix {}: the likelihood is nearly level over "
    "several powers of ten, so an estimate and its standard error say little. Use --intervals "
    "profile to see how far, --fix a parameter, or fit a family with fewer parameters.",
    Caution.NEGATIVE_VARIANCE: "The approximation gives a negative variance or risk for {}, which "
    "is withheld. It is poor for this sample, so check it with quadrature.",
    Caution.OUT_OF_RANGE: "There is no estimate of {}: the approximation falls outside the "
    "quantity's range, or the loss needs a positive quantity or has no least risk. Try quadrature "
    "or another loss.",
    Caution.NO_TILTED_MODE: "Tierney and Kadane's approximation has no maximum to expand about for "
    "{}. The expectation may be infinite. Try quadrature.",
    Caution.UNRELIABLE_WEIGHTS: "The importance weights cannot be trusted for {}: their tail is "
    "heavy, or few draws carry them. Raise draws, or use quadrature or nuts.",
    Caution.UNMIXED: "The chains have not converged for {}: R-hat is above 1.01, there are "
    "fewer than 400 effective draws, or the draws missed a long tail. Raise draws and warmup, or "
    "use quadrature.",
    Caution.DIVERGENT: "Some NUTS trajectories diverged, so part of the posterior may be missed. "
    "Raise target_acceptance, or check with quadrature.",
    Caution.NO_INTERVAL: "The search for a profile interval failed for {}, "
    "so that end is withheld.",
    Caution.LOST_RESAMPLES: "More than 1% of the bootstrap samples gave no estimate and are left "
    "out, so the bootstrap intervals may be too short. Prefer profile intervals.",
    Caution.MULTIMODAL: "The posterior has a second mode that this method did not reach, as when "
    "the prior conflicts with the data. The results describe the largest mode alone. Check the "
    "prior, or use quadrature with more nodes.",
    Caution.INFINITE_VALUE: "The value of {} is infinite at the estimate or within its interval, "
    "as the mean life is under a heavy tail or a cure fraction. A quantile is finite if that share "
    "of units can fail.",
    Caution.ON_BOUNDARY: "The maximum lies on the boundary of the range of {}. That estimate is "
    "valid, but its standard error and its Wald and bootstrap intervals are not, and are withheld. "
    "The other errors take it as known. For its interval, use --intervals profile or a Bayesian "
    "method.",
    Caution.CAUSE_NOT_SEEN: "A cause has no failure, so its estimated hazard is zero, and there is "
    "no estimate of {} or no error. The other causes' estimates stand. A Bayesian method gives "
    "bounds for it.",
    Caution.UNDEFINED: "There is no complete estimate of {}: its value or its derivative is not a "
    "number, or overflows, at parameters that fit the data.",
    Caution.NO_FAILURES: "No unit failed, so there is no estimate of {}. Each has an exact "
    "one-sided bound, from the law under which all units survive with probability 1 - level.",
    Caution.NO_MLE: "A balanced loss needs the maximum likelihood estimate of {}, and none was "
    "found. Try a loss that is not balanced.",
}


def caution_warnings(cautions: Mapping[str, Caution]) -> list[str]:
    """A warning for each kind of caution, which names the quantities that have it."""
    warnings = []
    for caution, text in _CAUTIONS.items():
        names = [name for name, flags in cautions.items() if caution in flags]
        if names:
            warnings.append(text.format(listed(names)))
    return warnings


def method_warnings(method: Method, parts: Sequence[Part]) -> list[str]:
    """The warnings that follow from the method, its prior and the form of the data."""
    warnings, model = [], parts[0].model
    prior = method.prior if isinstance(method, BayesianMethod) else None
    least = 0 if prior is None else prior.least_failures(model)
    if least > 1 and any(p.data.failures + p.data.interval.count.sum() < least for p in parts):
        warnings.append(
            "With fewer than two failures that are timed or bracketed, the posterior is improper, "
            "through ever wider laws. These results describe the part around the peak."
        )
    if prior is not None:
        warnings += prior.warnings(model)
    if parts[0].data.exact.weight is not None:
        warnings.append(
            "With case weights, errors are sandwich errors, and the log-likelihood is weighted."
            if prior is None
            else "The posterior takes a weight of w as w units, so its spread is right only if the "
            "weights count units. For sampling weights use mle, which gives sandwich errors."
        )
    if method.approximate and method.gives_draws:
        warnings.append(f"{method.name} is approximate: it does not target the exact posterior.")
    from_method = (text for part in parts for text in method.warnings(part.model, part.data))
    return [*warnings, *dict.fromkeys(from_method)]
