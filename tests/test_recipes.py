"""Every recipe in docs/development.md runs, and ends in a check of its own."""

import re

import pytest
from support import ROOT

from bsjax.methods import METHODS
from bsjax.methods.intervals import INTERVALS
from bsjax.models.compound import COMPOUNDS

PAGE = (ROOT / "docs" / "development.md").read_text()
RECIPES = dict(re.findall(r"^### ([^\n]+)\n(?:(?!^#).)*?```python\n(.*?)```", PAGE, re.S | re.M))


def test_each_recipe_has_code():
    assert list(RECIPES) == re.findall(r"^### (.+)", PAGE, re.M) != []


@pytest.mark.parametrize("name", RECIPES)
def test_the_recipe_runs(name):
    assert "assert " in RECIPES[name]
    registries = [(each, dict(each)) for each in (METHODS, INTERVALS, COMPOUNDS)]
    try:
        exec(compile(RECIPES[name], f"recipe: {name}", "exec"), {"__name__": "recipe"})
    finally:
        for registry, before in registries:
            registry.clear()
            registry.update(before)
