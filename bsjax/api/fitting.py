"""`fit` and `load`: the two ways to a `Fit`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from bsjax.api.result import Fit
from bsjax.defaults import DEFAULT_SEED
from bsjax.errors.arguments import as_list
from bsjax.families import Family
from bsjax.fitting import saved
from bsjax.fitting.fitted import Fitted
from bsjax.fitting.problem import READING_KEYWORDS, Settings, build_problem
from bsjax.losses import LossLike
from bsjax.models.build import FamilyLike
from bsjax.models.regression.plans import StepsLike
from bsjax.priors import PriorLike
from bsjax.quantities import QuantityLike
from bsjax.schemes import Scheme


def fit(
    data: Any,
    family: FamilyLike,
    method: str | Callable[..., Any] = "mle",
    prior: PriorLike = "default",
    *,
    at: float | Iterable[float] = (),
    quantities: QuantityLike | Iterable[QuantityLike] = (),
    level: float = 0.95,
    intervals: str | Iterable[str] = (),
    loss: LossLike | Sequence[LossLike] | None = None,
    seed: int = DEFAULT_SEED,
    scheme: Scheme | str | None = None,
    covariates: str | int | Iterable[str | int] = (),
    use: Mapping[str, float] | None = None,
    contrast: bool = False,
    fix: Mapping[str, float] | None = None,
    share: str | Iterable[str] = (),
    bound: str | None = None,
    steps: StepsLike | None = None,
    initial: Mapping[str, float] | None = None,
    regress: str | Iterable[str] = (),
    **options: Any,
) -> Fit:
    """Fit a family to one data set, in float64 whatever the caller's JAX settings.

    Args:
        data: `Lifetimes`, or anything that `read` takes, such as a path or a DataFrame.
        family: A name such as `"weibull"` or `"cure(weibull)"`, a TOML file of a formula, or a
            `Family` class.
        method: `mle`, `quadrature` or another method's name. Or your own estimator: a pure
            function from `Lifetimes` to a law, which can have bootstrap intervals.
        prior: A text such as `"jeffreys"`, or a function from a law to a log density.
        at: Times at which to estimate the reliability and the hazard.
        quantities: More quantities: texts such as `"quantile(0.1)"`, or functions of a law.
            A formula may compare groups, as in `"ratio = scale[a] / scale[b]"`.
        level: The probability of every interval.
        intervals: Kinds of interval to compute. The table shows each.
        loss: A text such as `"linex(0.5)"`, or a function `loss(estimate, value)` written with
            `jax.numpy`. Each estimate is then that loss's Bayes estimate. With a list it is the
            first's, and each quantity gains `losses`, with the estimate and risk under each.
        seed: Fixes the draws of a method that makes any.
        scheme: The test that the data come from. By default it is inferred. Text such as
            `"first-failure(set_size=3)"` also checks the data and tells the likelihood.
        covariates: Columns in which the log of the time scale is linear, each as
            `NAME[:linear|log|arrhenius|factor]`, where the name may be a number from 1.
            `arrhenius` assumes degrees Celsius. `arrhenius_kelvin`, `arrhenius_celsius` and
            `arrhenius_fahrenheit` state the unit.
        use: The value of each covariate at which quantities are estimated.
        contrast: With two groups, add each quantity's ratio and difference, and P(X < Y).
        fix: Known values of parameters, such as `{"shape": 2.5}`.
        share: The parameters that all groups, causes or components have in common.
        bound: `lower` or `upper`, for one-sided intervals.
        steps: For a step-stress test, the stress from each time on, as in `"0:293, 5:353"`.
            For steps by group, give several, as in `["slow=0:2, 300:3", "fast=0:2, 60:4"]`.
        initial: Values of parameters from which to make one local search, such as `{"shape": 2}`.
            Without them the search is global.
        regress: Formulas such as `"time ~ lot * log(load)"` or `"shape ~ load"`. The left side is
            `time`, `hazard` or any parameter, and the terms are written as in R.
        **options: The method's own, such as `nodes` or `draws`, and any argument of `read`.

    Returns:
        A `Fit`. Print it for a table.

    Raises:
        DataError: For bad input.
        NoEstimateError: When valid data give no estimate.

    >>> import bsjax
    >>> result = fit(bsjax.datasets.load("cancer"), "birnbaum-saunders", at=[10])
    >>> round(result.estimates["reliability(10)"]["estimate"], 4)
    0.6908
    """
    reading = {name: options.pop(name) for name in READING_KEYWORDS & options.keys()}
    settings = Settings(
        family=family,
        method=method,
        prior=prior,
        level=level,
        intervals=as_list(intervals),
        loss=loss,
        seed=seed,
        scheme=scheme,
        covariates=as_list(covariates),
        use=use,
        contrast=contrast,
        fix=fix,
        share=as_list(share),
        bound=bound,
        options=options,
        steps=steps,
        initial=initial,
        regress=as_list(regress),
        reading=reading,
    )
    fitted = Fitted.of(build_problem(data, settings), at, quantities)
    if "prior" not in fitted.record and prior != "default":
        fitted.record["warnings"].append(
            f"The prior is ignored: {fitted.record['method']} uses none."
        )
    return Fit(fitted)


def load(
    path: str | PathLike[str],
    *,
    family: type[Family] | None = None,
    prior: PriorLike | None = None,
    scheme: Scheme | None = None,
    loss: LossLike | Sequence[LossLike] | None = None,
) -> Fit:
    """Read a fit that `Fit.save` wrote. It shows the stored results, and can compute new ones.

    Args:
        path: The file.
        family, prior, scheme, loss: A file holds no code, so pass again any of your own. If one of
            several losses is yours, pass the whole list.

    Returns:
        A `Fit`.

    Raises:
        DataError: If the file is not a saved fit, or needs code that is not given.
    """
    return Fit(Fitted(*saved.read(Path(path), family, prior, scheme, loss)))
