"""`bsjax compare`."""

from pathlib import Path
from typing import Literal

from bsjax.cli import machine, streams
from bsjax.cli.model import Ties
from bsjax.cli.options import File, Json, Reading, print_result, refuse_overwriting
from bsjax.defaults import DEFAULT_RESAMPLES, DEFAULT_SEED
from bsjax.errors import DataError, NoEstimateError


def compare(
    file: File,
    /,
    *,
    family: tuple[str, ...] = (),
    catalogue: bool = False,
    resamples: int | None = None,
    seed: int = DEFAULT_SEED,
    format: Literal["text", "markdown", "latex", "html"] = "text",
    plot: Path | None = None,
    ties: Ties = Ties(),
    as_json: Json = False,
    reading: Reading = Reading(),
) -> None:
    """Rank families by how well they fit a file of lifetimes.

    Parameters
    ----------
    family
        A family to include, as in bsjax fit. May be repeated. By default, the usual nine.
    catalogue
        Include every family that bsjax families lists.
    resamples
        How many simulated data sets give each family's K-S p-value. By default there are 999 for a
        paper's tables, and otherwise none. 0 leaves the p-values out.
    seed
        Fixes the resamples.
    format
        With any but text, print a paper's tables of the estimates, criteria and statistics of fit.
    plot
        Write a picture of the fits over the data, as .png, .svg or .pdf.
    """
    if as_json and format != "text":
        raise DataError("--json cannot be used with --format.")
    machine.configure()
    from bsjax.checks.ranking import rank
    from bsjax.checks.rival_models import EVERY_FAMILY
    from bsjax.plots import files
    from bsjax.text.ranking_tables import ranking_document

    if plot is not None:
        files.check_output(plot, files.PICTURES)
        refuse_overwriting(file, plot)
    if resamples is None and format != "text":
        resamples = DEFAULT_RESAMPLES
    families = [*family, EVERY_FAMILY] if catalogue else list(family)
    named = [name for name in family if name not in (EVERY_FAMILY, "catalogue")]
    data = ties.read(file, reading, *named)
    ranked = rank(data, families or None, resamples=resamples, seed=seed, **ties.arguments())
    record = ranked.to_dict()
    if format == "text":
        print_result(ranked, as_json)
    else:
        streams.print_as_file()
        print(ranking_document(record, format))
    if record["status"] != "ok":
        raise NoEstimateError("no family gives an estimate.", record["status"])
    if plot is not None:
        from bsjax.plots.rivals import rivals_figure

        files.save(rivals_figure(ranked), plot)
