"""Histograms as text for a chunk's file. This is part of the study format.

Each histogram is a list of whole numbers: its shift, its number of bins, the step to each bin from
the one before (or from zero, and modulo 2^32), and the counts. The lists of a series' estimates are
joined. Each number takes one byte, in which 255 stands for the next of the 32-bit little-endian
numbers that follow the bytes. The whole is compressed by zlib and written in Base64.
"""

import base64
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from bsjax.study.engine.histogram import Histogram

_LARGE = 255


def packed(histograms: Sequence[Histogram]) -> dict[str, Any]:
    lists: list[Any] = []
    for shift, bins, counts in histograms:
        lists += [[shift, len(bins)], bins[:1], bins[1:] - bins[:-1], counts]
    numbers = np.concatenate(lists, dtype="<u4", casting="unsafe")
    content = np.minimum(numbers, _LARGE).astype(np.uint8).tobytes()
    content += numbers[numbers >= _LARGE].tobytes()
    # The counts are noise, so a search for repeats would take time and save nothing.
    compressor = zlib.compressobj(strategy=zlib.Z_HUFFMAN_ONLY)
    compressed = compressor.compress(content) + compressor.flush()
    return {"numbers": len(numbers), "packed": base64.b64encode(compressed).decode()}


def unpacked(record: dict[str, Any]) -> list[Histogram]:
    content, count = zlib.decompress(base64.b64decode(record["packed"])), record["numbers"]
    numbers = np.frombuffer(content, np.uint8, count).astype(np.uint32)
    numbers[numbers == _LARGE] = np.frombuffer(content[count:], "<u4")
    histograms = []
    while len(numbers):
        shift, size = map(int, numbers[:2])
        steps, counts = numbers[2 : 2 + 2 * size].reshape(2, size)
        bins = steps.cumsum(dtype=np.uint32).view(np.int32)
        histograms.append(Histogram(shift, bins, counts.astype(int)))
        numbers = numbers[2 + 2 * size :]
    return histograms
