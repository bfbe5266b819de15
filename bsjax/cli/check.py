"""`bsjax check`."""

from bsjax.cli import machine
from bsjax.cli.model import Quantities, Ties
from bsjax.cli.options import File, Json, Reading, print_result, status_as_json
from bsjax.defaults import DEFAULT_RESAMPLES
from bsjax.errors import DataError


def check(
    file: File,
    /,
    *,
    family: str,
    within: str | None = None,
    null: tuple[str, ...] = (),
    use: tuple[str, ...] = (),
    resamples: int | None = None,
    seed: int = 0,
    ties: Ties = Ties(),
    as_json: Json = False,
    reading: Reading = Reading(),
) -> None:
    """Test whether a family fits a file of lifetimes, or test a null hypothesis.

    Parameters
    ----------
    family
        The family to test, such as bs or weibull.
    within
        Test it instead against this larger family, by likelihood ratio: gbs for bs, say.
    null
        Test instead this restriction, such as "shape = 1", by the likelihood ratio and by Wald's
        and the score test. May be repeated.
    use
        NAME=VALUE: a covariate's value at which the null's quantities are taken. May be repeated.
    resamples
        How many simulated data sets the p-values rest on. The tests of fit take 999 by default,
        and the others take the chi-squared law.
    seed
        Fixes the resamples.
    """
    machine.configure()
    from bsjax.checks.goodness import goodness_of_fit
    from bsjax.checks.nesting import likelihood_ratio
    from bsjax.checks.restrictions import hypothesis_test
    from bsjax.io.family_files import resolve_family

    if null and within is not None:
        raise DataError("give either --null or --within, and not both.")
    if use and not null:
        raise DataError("--use goes with --null.")
    fitted = resolve_family(family)
    data = ties.read(file, reading, fitted)
    with status_as_json(as_json, data, family=fitted.name):
        if null:
            settings = ties.arguments() | {"use": Quantities(use=use).arguments()["use"]}
            text = "; ".join(null)
            print_result(
                hypothesis_test(data, fitted, text, resamples=resamples, seed=seed, **settings),
                as_json,
            )
        elif within is None:
            count = DEFAULT_RESAMPLES if resamples is None else resamples
            result = goodness_of_fit(data, fitted, resamples=count, seed=seed, **ties.arguments())
            print_result(result, as_json)
        elif ties.fix or ties.share or ties.steps or ties.initial:
            raise DataError(
                "--within compares whole families, so it takes no --fix, --share, --steps or "
                "--initial."
            )
        else:
            print_result(
                likelihood_ratio(
                    data,
                    family,
                    within,
                    covariates=ties.covariate or (),
                    regress=ties.regress or (),
                    resamples=resamples,
                    seed=seed,
                ),
                as_json,
            )
