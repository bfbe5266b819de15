"""`compare`, and its result."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from bsjax.checks.ranking import RankedFamilies, rank
from bsjax.checks.rival import FIRST_MEASURES, FURTHER_MEASURES
from bsjax.checks.rival_models import Families
from bsjax.defaults import DEFAULT_SEED
from bsjax.errors import NoEstimateError
from bsjax.errors.arguments import as_list
from bsjax.models.regression.plans import StepsLike
from bsjax.text.ranking_tables import ranking_document
from bsjax.text.recorded import Recorded

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Ranking(Recorded):
    """What `compare` found. Print it, or use `best`, `plot` or one of its `to_` methods."""

    def __init__(self, ranked: RankedFamilies) -> None:
        self._ranked, self._record = ranked, ranked.to_dict()

    @property
    def best(self) -> str:
        """The name of the family with the least AIC."""
        return str(self._record["families"][0]["family"])

    def to_frame(self) -> "pd.DataFrame":
        """One row for each family, the best first. The estimates are in `to_dict` alone."""
        import pandas as pd

        frame = pd.DataFrame(self._record["families"]).set_index("family").drop(columns="estimates")
        return frame.astype(dict.fromkeys([*FIRST_MEASURES, *FURTHER_MEASURES], float))

    def to_markdown(self) -> str:
        """A paper's tables: the estimates with their errors, then the criteria and statistics."""
        return ranking_document(self._record, "markdown")

    def to_latex(self) -> str:
        """The tables of `to_markdown`, in a whole LaTeX document."""
        return ranking_document(self._record, "latex")

    def plot(self) -> "Figure":
        """A matplotlib figure of the fits over the data.

        It has the densities, the reliabilities, a P-P plot and the scaled total time on test.

        Raises:
            DataError: For discrete laws with covariates, which have no common curve or residuals.
        """
        from bsjax.plots.rivals import rivals_figure

        return rivals_figure(self._ranked)

    def _text(self) -> str:
        return str(self._ranked)


def compare(
    data: Any,
    families: Families = None,
    *,
    covariates: str | Iterable[str] = (),
    fix: Mapping[str, float] | None = None,
    share: str | Iterable[str] = (),
    steps: StepsLike | None = None,
    initial: Mapping[str, float] | None = None,
    regress: str | Iterable[str] = (),
    scheme: str | None = None,
    resamples: int | None = None,
    seed: int = DEFAULT_SEED,
    **reading: Any,
) -> Ranking:
    """Fit several families by maximum likelihood, and rank them by AIC.

    With k parameters, n units and maximum log-likelihood L, AIC is 2k − 2L (Akaike 1974), AICc adds
    2k(k + 1) / (n − k − 1) to that, BIC is k log n − 2L (Schwarz 1978), and HQIC is
    2k log log n − 2L. The weights are proportional to exp(−AIC / 2).

    Each family also has its estimates with their standard errors, the three distances of
    `goodness_of_fit`, and for complete data A* and W* (Chen and Balakrishnan 1995). Each group has
    its own law, and a statistic is then the largest of any group. A family that gives no estimate
    keeps its row, with its status and the reason.

    Args:
        data: `Lifetimes`, or anything that `read` takes.
        families: Each as in `fit`. By default, the nine distinct families that have code of
            their own. `"all"` adds the catalogue to those.
        covariates, fix, share, steps: As in `fit`. A family that cannot take them is left out.
        initial: As in `fit`. Each value serves the families that have that parameter, and the
            search is global for a family that has none of them.
        regress, scheme: As in `fit`.
        resamples: With this many data sets for each family, such as 999, the bootstrap of
            `goodness_of_fit` gives the Kolmogorov-Smirnov distance a p-value.
        seed: Fixes the resamples.
        **reading: Any argument of `read`.

    Returns:
        A result to print, with `best`, `warnings`, `to_dict()`, `to_frame()`, `to_markdown()`,
        `to_latex()` and `plot()`.

    Raises:
        DataError: For bad input.
        NoEstimateError: When no family gives an estimate.

    >>> import bsjax
    >>> compare(bsjax.datasets.load("cancer"), ["exponential", "weibull", "lognormal"]).best
    'lognormal'
    """
    ties: dict[str, Any] = {"covariates": covariates, "fix": fix, "share": share, "steps": steps}
    ties |= {"regress": as_list(regress), "scheme": scheme, "reading": reading}
    ranking = Ranking(rank(data, families, initial=initial, resamples=resamples, seed=seed, **ties))
    first = ranking.to_dict()["families"][0]
    if first["status"] != "ok":
        raise NoEstimateError(
            f"no family gives an estimate. First, {first['reason']}", first["status"]
        )
    return ranking
