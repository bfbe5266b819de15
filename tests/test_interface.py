"""The public interface, which later releases must keep. Run this file to record an addition."""

import dataclasses
import enum
import importlib
import inspect
import re
import sys
from pathlib import Path

import pytest

import bsjax
from bsjax import cli, losses, methods, priors, quantities, schemes
from bsjax.api.method_comparison import MethodComparison
from bsjax.api.prediction import Prediction
from bsjax.methods.summary import Summary
from bsjax.models.regression.model import RegressionLaw
from bsjax.pure.maximum_likelihood import MaximumLikelihood
from bsjax.pure.quadrature import GridPosterior
from bsjax.study.design.spec import Spec, papers

ROOT = Path(__file__).parent.parent
RECORD = ROOT / "tests" / "data" / "interface.txt"
RELEASES = sorted((ROOT / "tests" / "data" / "formats").glob("interface-*.txt"))
RESULTS = (MaximumLikelihood, GridPosterior, Summary, Prediction, MethodComparison)


def public():
    """Every exported name, with what it names."""
    for name in bsjax.__all__:
        value = getattr(bsjax, name)
        if inspect.ismodule(value):
            yield from ((f"{name}.{inner}", getattr(value, inner)) for inner in value.__all__)
        else:
            yield name, value
    module = importlib.import_module("bsjax.numpyro")
    yield from ((f"numpyro.{inner}", getattr(module, inner)) for inner in module.__all__)


def signature(function):
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def members(name, kind):
    """What a class adds to its public bases."""
    public_bases = [
        base
        for base in (bsjax.Family, schemes.Scheme)
        if issubclass(kind, base) and kind is not base
    ]
    own = [base for base in kind.__mro__ if base.__module__.startswith("bsjax")]
    names = {member for base in own for member in vars(base)}
    if dataclasses.is_dataclass(kind) and not issubclass(kind, schemes.Scheme):
        names |= {field.name for field in dataclasses.fields(kind)}
    for member in sorted(names - {m for base in public_bases for m in dir(base)}):
        if not member.startswith("_"):
            value = getattr(kind, member, None)
            yield f"{name}.{member}{signature(value) if inspect.isroutine(value) else ''}"


def results(function):
    """The class that a function returns, if it is ours and not exported."""
    kind = inspect.signature(function).return_annotation
    ours = inspect.isclass(kind) and kind.__module__.startswith("bsjax")
    return [kind] if ours and kind not in (priors.Prior, quantities.Quantity) else []


def interface():
    exported = dict(public())
    returned = {kind for f in exported.values() if inspect.isfunction(f) for kind in results(f)}
    for name, value in exported.items():
        if isinstance(value, enum.EnumType):
            yield from (f"{name}.{member.name} = {member.value}" for member in value)
        elif inspect.isclass(value):
            built_by_users = not issubclass(value, Exception | bsjax.Fit | bsjax.Lifetimes)
            yield name + (signature(value) if built_by_users else "")
            yield from members(name, value)
        else:
            yield name + (signature(value) if inspect.isfunction(value) else "")
    for kind in {*returned, *RESULTS} - {v for v in exported.values() if inspect.isclass(v)}:
        yield from members(f"result {kind.__name__}", kind)
    yield f"law with covariates.at{signature(RegressionLaw.at)}"
    registries = {
        "family": bsjax.families.FAMILIES,
        "scheme": schemes.SCHEMES,
        "prior": priors.PRIORS,
        "quantity": quantities.QUANTITIES,
        "loss": losses.LOSSES,
        "spec": Spec.model_fields,
        "paper": papers(),
    }
    yield from (f"{what} {name}" for what, names in registries.items() for name in names)
    for name, kind in methods.METHODS.items():
        yield from (
            f"method {name} {more}".strip()
            for more in ("", *kind.options, *kind.optional_intervals)
        )
    app = cli._app()
    for command in cli._COMMANDS:
        for argument in app[command].assemble_argument_collection():
            flags = (*argument.parameter.name, *(argument.parameter.negative or ()))
            yield from (f"bsjax {command} {flag}" for flag in flags if "*" not in flag)


def test_the_interface_is_the_recorded_one():
    recorded, current = set(RECORD.read_text().splitlines()), set(interface())
    assert not recorded - current, "these were released, and must keep working"
    assert not current - recorded, "record additions with: python tests/test_interface.py"


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_each_released_line_stands_or_has_gained_optional_arguments(release):
    current = set(interface())
    by_name = {line.partition("(")[0]: line for line in current}
    for line in set(release.read_text().splitlines()) - current:
        # The progress bar's default changed from never to a terminal or a notebook.
        old = line.replace("progress=False", "progress=None").removesuffix(")")
        old = old.removesuffix(", **options")
        # An argument that was required may have become optional.
        new = by_name[line.partition("(")[0]].replace("alternative=None", "alternative")
        assert new.startswith(old), line
        assert all("=" in part or "*" in part for part in new[len(old) : -1].split(", ")[1:]), line


def test_the_reference_page_names_everything():
    words = set(re.findall(r"\w+", (ROOT / "docs" / "api.md").read_text()))
    assert not ({name.split(".")[-1] for name, _ in public()} | set(cli._COMMANDS)) - words


def test_links_between_pages_lead_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for target in re.findall(r"\]\(([^)#:]+)[#)]", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


if __name__ == "__main__":
    RECORD.write_text("".join(f"{line}\n" for line in sorted(set(interface()))))
    sys.stdout.write(f"Wrote {RECORD}\n")
