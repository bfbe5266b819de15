"""`bsjax methods`."""

from typing import Literal

from bsjax.cli import machine, streams
from bsjax.cli.model import Quantities, Ties
from bsjax.cli.options import File, Json, Reading, print_result, status_as_json
from bsjax.defaults import DEFAULT_METHODS, DEFAULT_SEED
from bsjax.errors import DataError


def methods(
    file: File,
    /,
    *,
    family: str,
    method: tuple[str, ...] = DEFAULT_METHODS,
    prior: str = "default",
    quantities: Quantities = Quantities(),
    loss: tuple[str, ...] = (),
    seed: int = DEFAULT_SEED,
    ties: Ties = Ties(),
    as_json: Json = False,
    reading: Reading = Reading(),
    level: float = 0.95,
    format: Literal["text", "markdown", "latex"] = "text",
) -> None:
    """Run several methods, and measure each against the exact posterior.

    The other flags are those of bsjax fit.

    Parameters
    ----------
    method
        A method to run beside quadrature. May be repeated.
    level
        The probability of every interval.
    format
        With markdown or latex, print a paper's table of estimates and intervals across methods.
    """
    if as_json and format != "text":
        raise DataError("--json cannot be used with --format.")
    machine.configure()
    from bsjax.api.method_comparison import compare_methods
    from bsjax.io.family_files import resolve_family

    name, data = resolve_family(family).name, ties.read(file, reading, family)
    with status_as_json(as_json, data, family=name, method="quadrature"):
        comparison = compare_methods(
            data,
            family,
            method,
            prior,
            loss=loss,
            seed=seed,
            level=level,
            **quantities.arguments(),
            **ties.arguments(),
        )
    if format == "text":
        print_result(comparison, as_json)
    else:
        streams.print_as_file()
        print(comparison.to_latex() if format == "latex" else comparison.to_markdown())
