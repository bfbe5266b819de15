"""Users' text and a table's numbers, in forms that pdfLaTeX can typeset."""

import re
import unicodedata

from bsjax.text.escapes import printable
from bsjax.text.symbols import ITALICS, SUBSCRIPTS, on_the_line, upright

_SPELLED_OUT = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    # At the start of a row, these would be read as part of the line break before it.
    "[": "{[}",
    "*": "{*}",
}
_SPECIALS = str.maketrans({c: f"\\{c}" for c in "&%$#_{}"} | _SPELLED_OUT)

_COMMANDS = """α alpha β beta γ gamma δ delta ε varepsilon ϵ epsilon ζ zeta η eta θ theta ϑ vartheta
    ι iota κ kappa λ lambda μ mu ν nu ξ xi π pi ϖ varpi ρ rho ϱ varrho σ sigma ς varsigma τ tau
    υ upsilon φ varphi ϕ phi χ chi ψ psi ω omega Γ Gamma Δ Delta Θ Theta Λ Lambda Ξ Xi Π Pi Σ Sigma
    Υ Upsilon Φ Phi Ψ Psi Ω Omega ≤ le ≥ ge ≠ ne ≈ approx ∼ sim ∝ propto ∞ infty ∈ in √ surd
    ∑ Sigma ∆ Delta ∫ int ∂ partial ℓ ell ⋅ cdot"""
_MATHS = (
    {sign: f"\\{name}" for sign, name in re.findall(r"(\S) (\w+)", _COMMANDS)}
    # These Greek letters look like Latin ones, and have no commands.
    | {a: rf"\mathrm{{{b}}}" for a, b in zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)}
    | {letter: upright(letter) for letter in ITALICS}
    | {"−": "-"}
)
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
# A symbol, with any subscript and superscript. Numbers in brackets after a letter are its argument.
_FORMULA = re.compile(
    rf"(?=[{''.join(_MATHS)}{SUBSCRIPTS}{_SUPERSCRIPTS}])"
    rf"([{''.join(_MATHS)}]?)([{SUBSCRIPTS}]*)([{_SUPERSCRIPTS}]*)(\([0-9.{ITALICS}]+\))?"
)
_ACCENTS = {"\u0302": "hat", "\u0303": "tilde", "\u0304": "bar"}
_ACCENTED = re.compile(rf"(\\ensuremath{{\\?\w+}}|[A-Za-z])([{''.join(_ACCENTS)}])")
_NUMBER = re.compile(r"([-+]?(?:[0-9.]+(?:\([0-9]+\))?|inf))(?:e([-+]?[0-9]+))?")


def _formula(match: re.Match[str]) -> str:
    symbol, below, above, argument = match.groups()
    # Without a symbol, a subscript or superscript needs an empty group to attach to.
    maths = _MATHS.get(symbol, "{}")
    if below:
        maths += f"_{{{on_the_line(below)}}}"
    if above:
        maths += f"^{{{on_the_line(above).replace('−', '-')}}}"
    return rf"\ensuremath{{{maths}{upright(argument or '')}}}"


def latex_text(text: str) -> str:
    r"""Text with LaTeX's special characters escaped, and commands for Greek letters and signs.

    >>> print(latex_text("θ_1 ≤ 5%"))
    \ensuremath{\theta}\_1 \ensuremath{\le} 5\%
    >>> print(latex_text("𝑅₂(0.5) at 𝑥₍₁₅₎"))
    \ensuremath{R_{2}(0.5)} at \ensuremath{x_{(15)}}
    """
    escaped = printable(unicodedata.normalize("NFC", text)).translate(_SPECIALS)
    escaped = _FORMULA.sub(_formula, escaped)
    escaped = _ACCENTED.sub(lambda m: rf"\ensuremath{{\{_ACCENTS[m[2]]}{{{m[1]}}}}}", escaped)
    # TeX would join two of these into a dash or a quotation mark.
    return re.sub(r"([-,'])(?=\1)", r"\1{}", escaped)


def latex_mathematics(text: str) -> str:
    r"""Text for use within a formula. Words stay upright.

    >>> print(latex_mathematics("β"), latex_mathematics("scale_1"))
    \ensuremath{\beta} \mbox{scale\_1}
    """
    is_symbols = re.fullmatch(rf"[{''.join(_MATHS)}{SUBSCRIPTS}0-9.+() ]*", text)
    return latex_text(text) if is_symbols else rf"\mbox{{{latex_text(text)}}}"


def latex_number(text: str) -> str | None:
    r"""A number as `bsjax.text.digits` writes it, as mathematics. Any other text gives `None`.

    >>> print(latex_number("2.5(3)e-9"), latex_number("3e+200+/-inf"), latex_number("first"))
    $2.5(3){\times}10^{-9}$ $3{\times}10^{200}\pm\infty$ None
    """
    terms = []
    for term in text.split("+/-"):
        if (number := _NUMBER.fullmatch(term)) is None:
            return None
        power = "" if number[2] is None else rf"{{\times}}10^{{{int(number[2])}}}"
        terms.append(number[1].replace("inf", r"\infty") + power)
    return "$" + r"\pm".join(terms) + "$"
