"""A table's numbers as LaTeX mathematics."""

import re

_NUMBER = re.compile(r"([-+]?(?:[0-9.]+(?:\([0-9]+\))?|inf))(?:e([-+]?[0-9]+))?")


def latex_number(text: str) -> str | None:
    r"""A number as `bsjax.text.digits` writes it, typeset. Any other text gives `None`.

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
