"""The families that are kept as formulas. Each is made into a class when it is first used."""

from bsjax.families.formula.definition import Definition, stored_definitions


def catalogue() -> dict[str, Definition]:
    return stored_definitions("catalogue.toml")


def built_in_formulas() -> dict[str, Definition]:
    """The families that have code of their own, written as formulas."""
    return stored_definitions("built_in.toml")
