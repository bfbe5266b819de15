"""The data of one replicate, made again from its seed."""

import json
from os import PathLike
from pathlib import Path

import jax
import numpy as np

from bsjax.data.lifetimes import Lifetimes, map_blocks, with_components
from bsjax.data.rows import Rows
from bsjax.errors import DataError
from bsjax.errors.arguments import whole_number
from bsjax.runtime.programs import own_settings, program
from bsjax.study.design.cells import bare_cells
from bsjax.study.design.spec import MAX_REPLICATES, Spec, SpecLike, read_spec
from bsjax.study.engine.stages import Stream, simulate
from bsjax.study.storage.folder import PYTHON_OBJECT, Folder


@program()
def _simulate(stream: Stream, index: jax.Array) -> Lifetimes:
    return simulate(stream, index)[0]


def _spec_and_precision(study: SpecLike) -> tuple[Spec, str]:
    if not isinstance(study, str | PathLike) or not Path(study).is_dir():
        return read_spec(study), "float64"
    manifest = Folder(Path(study)).manifest()
    spec = read_spec(manifest["spec"])
    if f'"{PYTHON_OBJECT}":' in json.dumps([spec.truth, spec.scheme]):
        raise DataError(
            f"the study in {study} simulates with your own code, which a folder does not hold. "
            "Give its spec to bsjax.study.replicate."
        )
    return spec, manifest["precision"]


def replicate(study: SpecLike, *, cell: int, index: int) -> Lifetimes:
    """The lifetimes that every method saw in one replicate.

    Args:
        study: A study's folder, or its spec in any form that `run` takes.
        cell: The cell's number, from 0, as in the summary's column `cell`.
        index: The replicate's number, from 0, as in the summary's column `first_failed`.

    Returns:
        The lifetimes, without padding.

    Raises:
        DataError: For a cell that the study lacks, or a folder that needs your own code.

    >>> spec = {
    ...     "truth": {"family": "exponential", "scale": 2.0},
    ...     "scheme": {"kind": "type2", "n": 20, "failures": 16},
    ...     "method": {"kind": "mle"},
    ... }
    >>> replicate(spec, cell=0, index=7)
    Lifetimes(20 units: 16 failures, 4 right-censored)
    """
    spec, precision = _spec_and_precision(study)
    cells = bare_cells(spec)
    chosen = cells[whole_number("cell", cell, 0, len(cells) - 1)]
    index = whole_number("index", index, 0, MAX_REPLICATES - 1)
    with own_settings(precision):
        padded = _simulate(Stream.of(chosen, spec.seed), np.uint32(index))

    def without_padding(rows: Rows) -> Rows:
        return jax.tree.map(lambda column: column[rows.count > 0], rows)

    data: Lifetimes = jax.device_get(padded)
    if chosen.truth.labelling.are_components:
        data = with_components(data)
    return map_blocks(data, without_padding)
