"""What the tests of the reader share."""

import io

import numpy as np
from scipy import stats

import bsjax


def load(source, **options):
    """Read a table that is written on one line, with ` / ` between its rows, or any source."""
    if isinstance(source, str):
        source = io.StringIO(source.replace(" / ", "\n"))
    return bsjax.read(io.BytesIO(source) if isinstance(source, bytes) else source, **options)


def rows(source, **options):
    """Tuples of lower, upper, count and any further columns, in order of time."""
    return list(zip(*load(source, **options).to_dict().values(), strict=True))


def readings(source, **options):
    """The keywords of each reading that is offered for an ambiguous source."""
    try:
        data = load(source, **options)
    except bsjax.DataError as error:
        return [reading.keywords for reading in error.readings]
    raise AssertionError(f"not refused: {data.source.description}")


def weibull_log_likelihood(table, shape, scale):
    """By SciPy, for the columns that `Lifetimes.to_dict` gives."""
    law, lower, upper = stats.weibull_min(shape, scale=scale), table["lower"], table["upper"]
    terms = np.where(lower == upper, law.pdf(lower), law.sf(lower) - law.sf(upper))
    return float(table["count"] @ (np.log(terms) - law.logsf(table.get("entry", 0))))
