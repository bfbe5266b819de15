"""`score_designs`: every cell of a study's spec, scored and ranked as a plan for a test."""

from typing import TYPE_CHECKING

from bsjax.planning.design_results import Designs
from bsjax.quantities import QuantityLike

if TYPE_CHECKING:
    from bsjax.study.design.spec import SpecLike


def score_designs(
    spec: "SpecLike", criterion: QuantityLike = "D", *, replicates: int | None = None
) -> Designs:
    """Score each cell of a spec, and rank it among the cells that have the same truth.

    The scores are `D`, `A`, the variance of each of the spec's quantities at its `use` condition,
    and the expected duration. They are defined as in `best_plan`, and lower is better. The
    information is integrated where that is possible. Otherwise it is the mean observed information
    of simulated tests, and each score has a Monte Carlo error.

    Args:
        spec: In any form that `bsjax.study.run` takes. It needs no `[[method]]`.
        criterion: One more quantity to score, such as `quantile(0.1)`.
        replicates: How many tests to simulate in a cell. The default is the spec's number, or
            10,000 if that is more.

    Returns:
        A result to print, with `warnings`, `to_dict()` and `to_frame()`. A cell that cannot be
        scored keeps its place, and has a `reason`.

    Raises:
        DataError: For a mistake in the spec.

    >>> spec = {
    ...     "truth": {"family": "exponential", "scale": 2.0},
    ...     "scheme": {"kind": "type2", "n": 20, "failures": [10, 16]},
    ... }
    >>> [round(cell["D"], 4) for cell in score_designs(spec).to_dict()["cells"]]
    [0.1, 0.0625]
    """
    # Importing the studies takes time, which the other planners should not pay.
    from bsjax.planning.cell_scores import score_cells

    return Designs(*score_cells(spec, criterion, replicates))
