"""`bsjax families`."""

from bsjax.cli import machine, streams
from bsjax.errors import DataError
from bsjax.text.escapes import printable


def families(name: str | None = None, /) -> None:
    """List the families, or print one as a table to copy and edit.

    Parameters
    ----------
    name
        A family's name, or a TOML file of a formula, which is then checked.
    """
    machine.configure()
    from bsjax.families import FAMILIES
    from bsjax.families.catalogue import built_in_formulas, catalogue
    from bsjax.families.formula.family import definition_of
    from bsjax.io.family_files import resolve_family
    from bsjax.text.tables import text_table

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
