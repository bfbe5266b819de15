"""Mathematics in plain text: italic letters, Greek letters and subscripts.

Unicode has its own characters for these, such as 𝑛 and ₂. So a formula needs no markup, and
nothing that a user types in ASCII can be mistaken for one. Each format sets them in its own way.
"""

import string
import unicodedata

_GREEK_NAMES = """alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho
    sigma tau upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"""
GREEK = dict(zip(_GREEK_NAMES.split(), "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", strict=True))
# Unicode's italic h is older than the rest, and lies apart from them.
ITALICS = "".join(chr(0x1D434 + i) for i in range(52)).replace("\U0001d455", "ℎ")
SUBSCRIPTS = "₀₁₂₃₄₅₆₇₈₉₍₎ₐₑₕᵢⱼₖₗₘₙₒₚᵣₛₜᵤᵥₓ"

_LETTERS = string.ascii_uppercase + string.ascii_lowercase
_TO_ITALIC, _TO_UPRIGHT = str.maketrans(_LETTERS, ITALICS), str.maketrans(ITALICS, _LETTERS)
_LOWERED = {unicodedata.normalize("NFKC", sign): sign for sign in SUBSCRIPTS}


def italic(text: str) -> str:
    return text.translate(_TO_ITALIC)


def upright(text: str) -> str:
    """Text with ordinary letters for italic ones, which many fonts lack."""
    return text.translate(_TO_UPRIGHT)


def subscript(text: str) -> str | None:
    """The text as a subscript, or `None` if Unicode lacks one of its characters in that form."""
    return "".join(map(_LOWERED.__getitem__, text)) if set(text) <= set(_LOWERED) else None


def on_the_line(subscripts: str) -> str:
    """The ordinary characters of a subscript or a superscript."""
    return unicodedata.normalize("NFKC", subscripts)
