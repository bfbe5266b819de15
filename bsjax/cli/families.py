"""`bsjax families`."""

from pathlib import Path

from bsjax.cli import machine, streams
from bsjax.errors import DataError
from bsjax.text.escapes import printable


def _describe(
    name: str, texts: tuple[str, ...], quantities: list[str], at: list[float], plot: Path | None
) -> None:
    """Print the quantities of each law that the flags give, and write any figure."""
    from bsjax.api import laws as given
    from bsjax.cli.law_flags import laws_from_flags
    from bsjax.plots import files
    from bsjax.plots.law_profile import profile_of
    from bsjax.text.tables import number, text_table

    if plot is not None:
        files.check_output(plot, files.PICTURES)
    parameters, laws = laws_from_flags(name, texts)
    wanted = given.wanted_quantities([*given.USUAL_QUANTITIES, *quantities], at)
    values = given.values_of(laws, wanted)
    header = [*parameters[0], *values[0], "hazard"]
    rows = [
        [
            *(f"{x:g}" for x in own.values()),
            *(number(float(f"{x:.10g}")) for x in row.values()),
            profile_of(law).hazard_shape(),
        ]
        for own, row, law in zip(parameters, values, laws, strict=True)
    ]
    print(text_table(header, rows, left=[len(header) - 1]))
    if any("-" in row for row in rows):
        print("\nA dash marks a value that is undefined.")
    if plot is not None:
        labels = (", ".join(f"{n} = {x:g}" for n, x in own.items()) for own in parameters)
        files.save(given.plot_laws(dict(zip(labels, laws, strict=True))), plot)


def families(
    name: str | None = None,
    /,
    *,
    law: tuple[str, ...] = (),
    quantity: tuple[str, ...] = (),
    at: tuple[float, ...] = (),
    plot: Path | None = None,
) -> None:
    """List the families, print one as a table to copy and edit, or give the moments of its laws.

    Parameters
    ----------
    name
        A family's name, or a TOML file of a formula, which is then checked.
    law
        NAME=VALUE for each parameter, to print the law's moments. With several values, as in
        shape=0.5,1,2, each combination is a law.
    quantity
        A further quantity of each law, such as cv or "moment(3)". May be repeated.
    at
        A time at which to give each law's reliability and hazard. May be repeated.
    plot
        Draw the laws' densities, hazards and reliabilities in this .png, .svg or .pdf file.
    """
    machine.configure()
    from bsjax.families import FAMILIES
    from bsjax.families.catalogue import built_in_formulas, catalogue
    from bsjax.families.formula.family import definition_of
    from bsjax.io.family_files import resolve_family
    from bsjax.text.tables import text_table

    if law or quantity or at or plot:
        if name is None:
            raise DataError("name a family, as in: bsjax families exponential --law scale=2")
        _describe(name, law, list(quantity), list(at), plot)
        return
    if name is None:
        rows = [
            [each.name, ", ".join(dict(each.parameters)), "{} = {}".format(*each.formulas[0])]
            for each in (*built_in_formulas().values(), *catalogue().values())
        ]
        print(text_table(["family", "parameters", "definition"], rows, left=range(3)))
        print("\nAny of them can stand in shifted(F), cure(F), mixture(F,G) and competing(F),")
        print("or in zero-inflated(F).")
        return
    family = resolve_family(name)
    if not isinstance(family, type):
        raise DataError(f"{family.name} has no table of its own. Name a family inside it.")
    definition = (
        built_in_formulas()[family.name] if family in FAMILIES.values() else definition_of(family)
    )
    assert definition is not None
    streams.print_as_file()
    print("\n".join(map(printable, definition.toml().splitlines())))
