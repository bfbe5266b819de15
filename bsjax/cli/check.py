"""`bsjax check`."""

from bsjax.cli import machine
from bsjax.cli.model import Ties
from bsjax.cli.options import File, Json, Reading, print_result, status_as_json
from bsjax.defaults import DEFAULT_RESAMPLES
from bsjax.errors import DataError


def check(
    file: File,
    /,
    *,
    family: str,
    within: str | None = None,
    resamples: int = DEFAULT_RESAMPLES,
    seed: int = 0,
    ties: Ties = Ties(),
    as_json: Json = False,
    reading: Reading = Reading(),
) -> None:
    """Test whether a family fits a file of lifetimes.

    Parameters
    ----------
    family
        The family to test, such as bs or weibull.
    within
        Test it instead against this larger family, by likelihood ratio: gbs for bs, say.
    resamples
        How many simulated data sets the p-values rest on.
    seed
        Fixes the resamples.
    """
    machine.configure()
    from bsjax.checks.goodness import goodness_of_fit
    from bsjax.checks.nesting import likelihood_ratio
    from bsjax.io.family_files import resolve_family

    null = resolve_family(family)
    data = ties.read(file, reading)
    with status_as_json(as_json, data, family=null.name):
        if within is None:
            result = goodness_of_fit(data, null, resamples=resamples, seed=seed, **ties.arguments())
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
                ),
                as_json,
            )
