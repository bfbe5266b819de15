"""What `Lifetimes` remember about their rows, beyond the columns that a likelihood needs."""

from bsjax.data.rows import RowValues
from bsjax.numerics.tracing.pytree import Pytree, static, transient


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
