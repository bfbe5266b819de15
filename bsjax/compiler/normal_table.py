"""The normal log-survival as a piecewise polynomial, which takes half the time of its formula.

A grid or a chain for a family with normal scores spends most of its time on this function. The
index of the piece that holds z is read from the bits of the float z + 12: its exponent and the
first eight bits of its mantissa. So each doubling of z + 12 has 256 pieces, which are narrow where
the function bends and ever wider in the tail. Each piece is a polynomial of degree five that
interpolates the function at Chebyshev points.
"""

import functools

import numpy as np

from bsjax.compiler.graph import INDEX
from bsjax.compiler.indexing import take
from bsjax.compiler.rules import Site, rule
from bsjax.compiler.tensor import Tensor, apply
from bsjax.numerics.special import normal

_OFFSET, _LOWEST, _HIGHEST = 12.0, -8.625, 2.0**26
"""Below the lowest z, the value is zero to rounding. Above the highest, it is a parabola."""
_DROPPED_BITS, _TERMS = 44, 6
_FIRST, _LAST = ((np.array([_LOWEST, _HIGHEST]) + _OFFSET).view(np.int64) >> _DROPPED_BITS).tolist()


def _log_sf(z: np.ndarray) -> np.ndarray:
    size = np.abs(z)
    upper = np.asarray(normal.log_pdf(size) - np.log(size + normal.hazard_excess(size)))
    return np.where(z >= 0, upper, np.log1p(-np.exp(upper)))


@functools.cache
def _coefficients() -> np.ndarray:
    """A row for each piece, in rising powers of the distance from its start."""
    edges = (np.arange(_FIRST, _LAST + 1) << _DROPPED_BITS).view(float) - _OFFSET
    starts, widths, powers = edges[:-1, None], np.diff(edges)[:, None], np.arange(_TERMS)
    nodes = (1 - np.cos(np.pi * powers / (_TERMS - 1))) / 2
    values = _log_sf(starts + widths * nodes)
    rises = np.linalg.solve(nodes[:, None] ** powers, (values - values[:, :1]).T).T
    pieces = np.where(powers == 0, values[:, :1], rises / widths**powers)
    parabola = np.r_[_log_sf(edges[-1]), -edges[-1], -0.5, np.zeros(_TERMS - 3)]
    return np.vstack([np.zeros(_TERMS), pieces[1:], parabola])


@rule("bsjax_log_sf_term")
def _log_sf_term(site: Site, z: Tensor) -> Tensor:
    # An infinite distance times a zero coefficient would be NaN.
    z = apply("min", apply("max", z.astype(np.dtype(float)), _LOWEST), 1e200)
    bits = apply("bitcast", z + _OFFSET, dtype=np.dtype(np.uint64))
    # Read as an unsigned number, the bits of NaN lie beyond the last piece too.
    piece = apply(
        "min", (bits >> _DROPPED_BITS).astype(np.dtype(np.uint32)) - _FIRST, _LAST - _FIRST
    )
    start = apply("bitcast", (piece + _FIRST).astype(bits.dtype) << _DROPPED_BITS, dtype=z.dtype)
    distance, table = z - (start - _OFFSET), Tensor.of(site.graph, _coefficients(), z.dtype)
    terms = [take(table.row(1, k), z.shape, [piece.astype(INDEX)]) for k in reversed(range(_TERMS))]
    return functools.reduce(lambda total, term: total * distance + term, terms).astype(site.dtype)
