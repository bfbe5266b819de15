"""`bsjax compare`."""

from bsjax.cli import machine
from bsjax.cli.model import Ties
from bsjax.cli.options import File, Json, Reading, print_result
from bsjax.errors import NoEstimateError


def compare(
    file: File,
    /,
    *,
    family: tuple[str, ...] = (),
    catalogue: bool = False,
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
    """
    machine.configure()
    from bsjax.checks.ranking import EVERY_FAMILY, rank

    families = [*family, EVERY_FAMILY] if catalogue else list(family)
    named = [name for name in family if name not in (EVERY_FAMILY, "catalogue")]
    ranking = rank(ties.read(file, reading, *named), families or None, **ties.arguments())
    print_result(ranking, as_json)
    if (status := ranking.to_dict()["status"]) != "ok":
        raise NoEstimateError("no family gives an estimate.", status)
