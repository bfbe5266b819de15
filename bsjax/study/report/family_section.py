"""A paper's section on the family: the shapes of its density and hazard, and its moments."""

import json
import math
from collections.abc import Sequence

import numpy as np

from bsjax.api.laws import USUAL_QUANTITIES, single_laws, values_of
from bsjax.errors import DataError
from bsjax.families.catalogue import built_in_formulas
from bsjax.families.formula.family import definition_of
from bsjax.models.base import Model
from bsjax.plots.law_curves import law_figure
from bsjax.plots.law_profile import profile_of
from bsjax.study.design.shown_laws import ShownLaw, chosen_laws, true_laws
from bsjax.study.design.spec import Spec
from bsjax.study.report.charts import Chart, Content
from bsjax.study.report.law_variants import variants
from bsjax.study.storage.folder import PYTHON_OBJECT
from bsjax.text import notation
from bsjax.text.formats.blocks import Equation, Heading, Paragraph
from bsjax.text.formats.table import Table
from bsjax.text.symbols import italic
from bsjax.text.tables import number

_MOST_TRUTHS = 8
_FUNCTIONS = {
    "cumulative_hazard": ("cumulative hazard", italic("H(t)")),
    "log_sf": ("log reliability", f"log {italic('R(t)')}"),
    "sf": ("reliability", italic("R(t)")),
    "cdf": ("distribution function", italic("F(t)")),
    "pdf": ("density", italic("f(t)")),
    "hazard": ("hazard", italic("h(t)")),
}
"""Each kind of formula in words, and its symbol."""


def _definitions(model: Model) -> list[Content]:
    """A sentence for each of the model's families that has a formula."""
    sentences: list[Content] = []
    for family in dict.fromkeys(model.outline.families):
        definition = definition_of(family)
        if definition is None and family.__module__.startswith("bsjax."):
            definition = built_in_formulas().get(family.name)
        if definition is None:
            continue
        kind, _ = definition.formulas[0]
        low, high = definition.support
        t = italic("t")
        times = f"{low:g} < {t} < {high:g}" if high < math.inf else f"{t} > {low:g}"
        if definition.discrete:
            times = f"whole {t} from {low:g} {f'to {high:g}' if high < math.inf else 'upwards'}"
        words, symbol = _FUNCTIONS[kind]
        sentences += [
            Paragraph(f"For {times}, the {notation.family(family.name)} family has the {words}"),
            Equation(symbol, definition.trees()[kind]),
        ]
    return sentences


def _entry(value: float) -> str:
    if math.isnan(value):
        return "–"
    # Rounding comes first, since `number` would show how far an integral falls short of 1.
    return "∞" if value == math.inf else number(float(f"{value:.4g}") if value < 1 else value, 4)


def _table(shown: Sequence[ShownLaw], truths: Sequence[ShownLaw], family: str) -> Table:
    laws = [single_laws(each.law)[0] for each in shown]
    names = list(dict.fromkeys(name for each in shown for name in each.values))
    moments = values_of(laws, USUAL_QUANTITIES)
    is_true = [any(each.values == truth.values for truth in truths) for each in shown]
    marks_truths = any(is_true) and not all(is_true)
    rows = []
    for each, law, values, simulated in zip(shown, laws, moments, is_true, strict=True):
        # A symmetric law's skewness is zero but for rounding.
        values["skewness"] = float(np.round(values["skewness"], 7))
        row = [f"{each.values[name]:g}" if name in each.values else "" for name in names]
        row += [*map(_entry, values.values()), profile_of(law).hazard_shape()]
        if marks_truths:
            row.append("yes" if simulated else "")
        rows.append(row)
    header = [*map(notation.quantity, names), "Mean", "SD", "Skewness", "Kurtosis", "Median"]
    words = len(header), len(header) + 1
    header += ["Hazard", "Simulated"] if marks_truths else ["Hazard"]
    notes = [
        "The kurtosis of a normal law is 3. The hazard's shape is found numerically, and includes "
        "any turn that lies beyond the figure."
    ]
    if not all(math.isfinite(value) for values in moments for value in values.values()):
        notes.append("∞ marks an infinite value, and a dash one that is undefined.")
    caption = f"Moments and hazard shapes of {family} laws."
    table = Table.of_rows(header, rows, label_count=0, words=words, caption=caption)
    return table._replace(notes=notes)


def _label(shown: ShownLaw) -> str:
    return ", ".join(f"{notation.quantity(n)} = {value:g}" for n, value in shown.values.items())


def _of_family(shown: Sequence[ShownLaw], truths: Sequence[ShownLaw]) -> list[Content]:
    model = shown[0].model
    family = notation.family(model.name)
    labelled = {_label(each): single_laws(each.law)[0] for each in shown}
    first = "Probability functions" if model.family.has_whole_lifetimes else "Densities"
    drawing: Content
    try:
        figure = law_figure(labelled, ("density", "hazard"), panel_width=3.3)
        drawing = Chart(f"family-{model.name}", f"{first} and hazards of {family} laws.", figure)
    except DataError as error:
        drawing = Paragraph(f"There is no figure: {error}")
    heading = Heading(f"The {family} family")
    return [heading, *_definitions(model), drawing, _table(shown, truths, family)]


def family_section(spec: Spec) -> list[Content]:
    """A section for each family in the spec's [[truth]] and [[law]] tables.

    It shows the family's [[law]] tables if it has any, and otherwise its truths and laws near them.
    """
    stored = [t for t in spec.law if f'"{PYTHON_OBJECT}":' not in json.dumps(t, default=str)]
    chosen, truths = chosen_laws(spec.model_copy(update={"law": stored})), true_laws(spec)
    content: list[Content] = []
    for name in truths | chosen:
        own = truths.get(name, [])
        if name in chosen:
            shown = chosen[name]
        elif len(own) > _MOST_TRUTHS:
            shown = [own[i] for i in np.linspace(0, len(own) - 1, _MOST_TRUTHS).astype(int)]
        else:
            shown = own + variants(own)
        content += _of_family(shown, own)
    return content
