"""What `Lifetimes` remember about their rows, beyond the columns that a likelihood needs."""

import enum

from bsjax.data.candidates import CandidateSets
from bsjax.data.rows import RowValues
from bsjax.numerics.tracing.pytree import Pytree, static, transient


class Sampling(enum.Enum):
    """How the timed units were chosen. Each value is the words for them. See `data.sampling`."""

    INDEPENDENT = "failures"
    UPPER_RECORDS = "upper records"
    LOWER_RECORDS = "lower records"
    RANKED_SETS = "measured in ranked sets"


class Bookkeeping(Pytree):
    """Read and change it through the functions of `bsjax.data.lifetimes`."""

    positions: RowValues = None
    """The index in the user's input of each row, with the blocks taken one after another."""
    input_rows: int | None = static(default=None)
    """The number of rows in the user's input, if the blocks hold a different number."""
    levels: tuple[tuple[str, tuple[str, ...]], ...] = static(default=())
    """The name and the levels of each covariate that is a factor."""
    paired: bool = static(default=False)
    """See `has_paired_rows`."""
    most_censored: int | None = transient()
    """An upper bound on the number of censored units, from the scheme that simulated them."""
    sampling: Sampling = static(default=Sampling.INDEPENDENT)
    candidates: CandidateSets = static(default=CandidateSets())
    """The sets of causes that the rows' codes below -1 stand for."""
    has_components: bool = static(default=False)
    """Whether the causes are the components of a mixture, seen at failure."""
