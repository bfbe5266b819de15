"""Compressed, columnar and Stata files, data frames, and the limits on each."""

import bz2
import gzip
import io
import lzma
import zipfile
from math import inf

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from reading import load, rows

from bsjax import DataError
from bsjax.io import limits

FRAME = pd.DataFrame({"time": [5.5, 6.0], "state": ["F", "S"]})
ROWS = [(5.5, 5.5, 1), (6, inf, 1)]


def written(write):
    write(file := io.BytesIO())
    return file.getvalue()


def zipped(**files):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file.getvalue()


def csv(frame):
    return frame.to_csv(index=False).encode()


WRITERS = {
    "gzip": lambda frame: gzip.compress(csv(frame)),
    "bzip2": lambda frame: bz2.compress(csv(frame)),
    "xz": lambda frame: lzma.compress(csv(frame), preset=0),
    "zstd": lambda frame: pa.compress(csv(frame), "zstd", asbytes=True),
    "zip": lambda frame: zipped(data=csv(frame), **{"__MACOSX/._data": "x"}),
    "parquet": lambda frame: frame.to_parquet(),
    "feather": lambda frame: written(frame.to_feather),
    "polars-ipc": lambda frame: written(
        lambda f: pl.from_pandas(frame).write_ipc(f, compression="zstd")
    ),
    "arrow-stream": lambda frame: written(
        lambda f: pl.from_pandas(frame).write_ipc_stream(f, compression="zstd")
    ),
    "stata-114": lambda frame: gzip.compress(written(frame.to_stata)),
    "stata-118": lambda frame: gzip.compress(written(lambda f: frame.to_stata(f, version=118))),
}
every_format = pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)


@every_format
def test_every_format_gives_the_same_lifetimes(write):
    assert rows(write(FRAME)) == ROWS


@every_format
def test_half_a_file_is_refused(write):
    content = write(FRAME)
    with pytest.raises(DataError, match="not a readable"):
        load(content[: len(content) // 2])


@every_format
def test_the_limits_hold_after_decompression(write, monkeypatch):
    content = write(pd.DataFrame({"time": [5.5] * 40_000, "note": "x" * 20}))
    assert len(content) < 300_000
    with monkeypatch.context() as patch:
        patch.setattr(limits, "MAX_BYTES", 400_000)
        with pytest.raises(DataError, match=r"unpacked .* larger than the limit"):
            load(content)
    monkeypatch.setattr(limits, "MAX_ROWS", 30_000)
    with pytest.raises(DataError, match="more than 30,000 rows"):
        load(content)


@pytest.mark.parametrize("write", ["write_ipc", "write_ipc_stream", "write_parquet"])
@pytest.mark.parametrize("kind", [pl.String, pl.Categorical, pl.Enum(["S", "failed at the seal"])])
def test_polars_files_with_each_kind_of_text(write, kind):
    """Polars stores a text of over 12 bytes apart from the shorter ones."""
    modes = pl.Series(["failed at the seal", "S"], dtype=kind)
    frame = pl.DataFrame({"time": [5.5, 6.0], "mode": modes, "note": [None, "ü" * 20]})
    assert rows(written(getattr(frame, write))) == ROWS


def test_an_archive_of_several_files_names_them():
    with pytest.raises(DataError, match="one file, but has 'a', 'b'"):
        load(zipped(a="1", b="2"))


@pytest.mark.parametrize(
    "frame",
    [
        pl.from_pandas(FRAME),
        pl.from_pandas(FRAME).lazy(),
        pl.from_pandas(FRAME).cast({"time": pl.Decimal(4, 1), "state": pl.Enum(["S", "F"])}),
        pl.DataFrame({"time": [5.5, None, 6], "event": [True, None, False], "l": [[1], None, []]}),
        pl.Series("hours", ["5.5", " 6+ "]),
        pa.table(FRAME),
        pa.record_batch({"lower": [5.5, 6], "upper": [5.5, None]}),
        pa.table(FRAME).to_reader(),
        FRAME.astype({"state": "category"}).assign(read=["a", "b"]),
    ],
    ids=lambda frame: type(frame).__name__,
)
def test_any_frame(frame):
    assert rows(frame) == ROWS


@pytest.mark.parametrize("convert", [pd.DataFrame, pa.table, pd.DataFrame.to_parquet])
def test_numbered_categories_are_not_a_numeric_covariate(convert):
    data = load(convert(FRAME.assign(site=pd.Categorical([1, 2]))), covariates="site")
    assert data.to_dict()["site"].tolist() == ["1", "2"]


def test_stata_labels_say_what_the_codes_mean():
    frame, labels = FRAME.assign(state=[0, 1]), {"state": {0: "dead", 1: "alive"}}
    assert rows(written(lambda file: frame.to_stata(file, value_labels=labels))) == ROWS
