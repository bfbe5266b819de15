"""`bsjax methods`."""

from bsjax.api.fitting import DEFAULT_SEED
from bsjax.api.method_comparison import DEFAULT_METHODS, compare_methods
from bsjax.cli import machine
from bsjax.cli.model import Quantities, Ties
from bsjax.cli.options import File, Json, Reading, print_result, status_as_json
from bsjax.io.family_files import resolve_family


def methods(
    file: File,
    /,
    *,
    family: str,
    method: tuple[str, ...] = DEFAULT_METHODS,
    prior: str = "default",
    quantities: Quantities = Quantities(),
    loss: str | None = None,
    seed: int = DEFAULT_SEED,
    ties: Ties = Ties(),
    as_json: Json = False,
    reading: Reading = Reading(),
) -> None:
    """Run several methods, and measure each against the exact posterior.

    The other flags are those of bsjax fit.

    Parameters
    ----------
    method
        A method to run beside quadrature. May be repeated.
    """
    machine.configure()
    name, data = resolve_family(family).name, ties.read(file, reading)
    with status_as_json(as_json, data, family=name, method="quadrature"):
        found = compare_methods(
            data,
            family,
            method,
            prior,
            loss=loss,
            seed=seed,
            **quantities.arguments(),
            **ties.arguments(),
        )
    print_result(found, as_json)
