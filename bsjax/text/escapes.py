"""Whatever users wrote, as plain text in Markdown and in LaTeX."""

import re
import unicodedata

from bsjax.text.tables import printable

_LATEX_WORDS = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # At the start of a row, these would be read as part of the line break before it.
    "[": "{[}",
    "*": "{*}",
}
_LATEX = str.maketrans({c: f"\\{c}" for c in "&%$#_{}"} | _LATEX_WORDS)

_COMMANDS = """α alpha β beta γ gamma δ delta ε varepsilon ϵ epsilon ζ zeta η eta θ theta ϑ vartheta
    ι iota κ kappa λ lambda μ mu ν nu ξ xi π pi ϖ varpi ρ rho ϱ varrho σ sigma ς varsigma τ tau
    υ upsilon φ varphi ϕ phi χ chi ψ psi ω omega Γ Gamma Δ Delta Θ Theta Λ Lambda Ξ Xi Π Pi Σ Sigma
    Υ Upsilon Φ Phi Ψ Psi Ω Omega ≤ le ≥ ge ≠ ne ≈ approx ∼ sim ∝ propto ∞ infty ∈ in √ surd
    ∑ Sigma ∆ Delta ∫ int ∂ partial ℓ ell ⋅ cdot"""
_MATHS = (
    {sign: f"\\{name}" for sign, name in re.findall(r"(\S) (\w+)", _COMMANDS)}
    | {a: rf"\mathrm{{{b}}}" for a, b in zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)}
    | {a: f"_{{{b}}}" for a, b in zip("₀₁₂₃₄₅₆₇₈₉", "0123456789", strict=True)}
    | {a: f"^{{{b}}}" for a, b in zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-", strict=True)}
    | {"−": "-"}
)
_TYPESET = str.maketrans(
    {sign: rf"\ensuremath{{{{}}{maths}}}" for sign, maths in _MATHS.items() if maths[0] in "_^"}
    | {sign: rf"\ensuremath{{{maths}}}" for sign, maths in _MATHS.items() if maths[0] not in "_^"}
    | {"`": r"\textasciigrave{}"}
)
_ACCENTS = {"\u0302": "hat", "\u0303": "tilde", "\u0304": "bar"}
_ACCENTED = re.compile(rf"(\\ensuremath{{\\\w+}}|[A-Za-z])([{''.join(_ACCENTS)}])")


def markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&#~$]", r"\\\g<0>", printable(text))


def latex(text: str) -> str:
    return printable(text).translate(_LATEX)


def pdflatex(text: str) -> str:
    r"""As `latex`, with commands for the Greek letters and signs that pdfLaTeX cannot read.

    >>> print(pdflatex("θ_1 ≤ 5%"))
    \ensuremath{\theta}\_1 \ensuremath{\le} 5\%
    """
    escaped = latex(unicodedata.normalize("NFC", text)).translate(_TYPESET)
    escaped = _ACCENTED.sub(lambda m: rf"\ensuremath{{\{_ACCENTS[m[2]]}{{{m[1]}}}}}", escaped)
    # TeX would join two of these into a dash or a quotation mark.
    return re.sub(r"([-,'])(?=\1)", r"\1{}", escaped)
