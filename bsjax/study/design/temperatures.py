"""The units that a spec's temperatures are taken to be in, and any doubts about them."""

import numpy as np

from bsjax.models.covariate_names import full_use
from bsjax.models.regression.temperature_doubts import doubt_of_unit, doubts_of_use, temperatures
from bsjax.schemes import Scheme
from bsjax.study.design.cells import Design
from bsjax.text.fit_text import temperature_lines


def _sampled_values(scheme: Scheme) -> dict[str, np.ndarray]:
    traits = scheme.simulation_traits()
    table = np.array(traits.covariate_values)
    return dict(zip(traits.covariate_names, table.T, strict=True))


def temperature_warnings(design: Design) -> list[str]:
    """Doubts about the units. They are never errors, since truth and fit share one transform."""
    warnings: list[str] = []
    for cell in design.cells:
        model = cell.truth.model
        tested = temperatures(model, _sampled_values(cell.scheme))
        warnings += [doubt.message for doubt in map(doubt_of_unit, tested) if doubt]
        warnings += doubts_of_use(tested, full_use(model, design.spec.use))
    return list(dict.fromkeys(warnings))


def unit_lines(design: Design) -> list[str]:
    """A line for each temperature in the study, which says its unit."""
    described = (cell.truth.model.describe() for cell in design.cells)
    return list(dict.fromkeys(line for each in described for line in temperature_lines(each)))
