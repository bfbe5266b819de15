"""From a text file's bytes to UTF-8 with one kind of line end."""

import codecs
import re

from bsjax.errors import DataError
from bsjax.io.table import Notes
from bsjax.io.wording import flag

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "big5"]
_OTHER_FORMATS = {
    b"\x1f\x8b": "an archive inside an archive",
    b"7z\xbc\xaf": "a 7z archive",
    b"$FL2": "an SPSS file",
    b"HEADER RECORD*******LIB": "a SAS transport file",
    bytes(12) + b"\xc2\xea\x81\x60": "a SAS file",
    b"RDX3\n": "an R workspace",
    b"X\n\0\0": "an R object",
    b"%PDF": "a PDF document",
    b"\x89PNG": "an image",
    b"\xff\xd8\xff": "an image",
}


def to_utf8(raw: bytes, encoding: str | None, notes: Notes) -> bytes:
    """Valid UTF-8 without a byte-order mark, in which every line ends in a line feed."""
    for magic, kind in _OTHER_FORMATS.items():
        if raw.startswith(magic):
            raise DataError(f"this is {kind}. Save the table as CSV or xlsx.")
    encoding = encoding or _declared(raw)
    if encoding is None and raw.isascii():
        data = raw
    else:
        data = _recode(raw, encoding or _guess(raw, notes)).removeprefix(codecs.BOM_UTF8)
    if re.search(rb"[\x01-\x08\x0e-\x19]", data[:4096]):
        raise DataError("this is not a text file. Save the table as CSV or xlsx.")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data if data.endswith(b"\n") else data + b"\n"


def _declared(raw: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, show."""
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    # In UTF-16 every second byte of digits and Latin letters is zero.
    even, odd = raw[:400:2].count(0), raw[1:400:2].count(0)
    if max(even, odd) > len(raw[:400]) / 4 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _recode(raw: bytes, encoding: str) -> bytes:
    try:
        return raw.decode(encoding).encode()
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(encoding, "replace").count("\n") + 1
        raise DataError(
            f"line {line}: the text is not valid {encoding}. Save the file as UTF-8, or name its "
            f"encoding with {flag('encoding')}."
        ) from None
    except (LookupError, ValueError):
        raise DataError(
            f"cannot read text in the encoding {encoding!r}. Give --encoding a name such as utf-8 "
            "or cp1252."
        ) from None


def _guess(raw: bytes, notes: Notes) -> str:
    """UTF-8 if the bytes are mostly valid as that, and otherwise the likeliest code page."""
    try:
        raw.decode()
    except UnicodeDecodeError as error:
        start = raw.rfind(b"\n", 0, error.start) + 1
    else:
        return "utf-8"
    lines = raw[max(0, start - 2**16) : start + 2**16].splitlines()
    sample = b"\n".join(line for line in lines if not line.isascii())
    text = sample.decode(errors="replace")
    if sum(not letter.isascii() for letter in text) > 3 * text.count("\ufffd"):
        return "utf-8"  # Mostly valid, so report the bad bytes and garble none of the rest.
    encoding = _code_page(sample)
    notes.warnings.append(
        f"The file is not UTF-8 and was read as {encoding}. If names look wrong, give the right "
        f"encoding with {flag('encoding')}."
    )
    return encoding


def _code_page(sample: bytes) -> str:
    # Accented Latin letters come singly or in pairs, while other scripts give runs of high bytes.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    match = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return match.encoding if match else "latin-1"
