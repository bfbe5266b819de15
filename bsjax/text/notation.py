"""Names as bsjax writes them, turned into those that a paper prints.

Each function returns plain text, in the characters of `symbols`. A name that it does not know is
returned as it is. Do not pass it a label or a title, which must print as it was typed.
"""

import itertools
import re
from collections.abc import Collection, Iterable

from bsjax.text.symbols import GREEK, italic, subscript

_METHODS = {
    "mle": ("MLE", "maximum likelihood"),
    "cox-snell": ("C-S", "maximum likelihood with Cox and Snell's correction of bias"),
    "approximate-mle": ("AMLE", "approximate maximum likelihood"),
    "spacings": ("MPS", "maximum product of spacings"),
    "least-squares": ("LSE", "least squares"),
    "weighted-least-squares": ("WLSE", "weighted least squares"),
    "cramer-von-mises": ("CvM", "Cramér–von Mises"),
    "anderson-darling": ("AD", "Anderson–Darling"),
    "quadrature": ("Bayes", "the posterior by quadrature"),
    "lindley": ("Lindley", "Lindley's approximation"),
    "tierney-kadane": ("T-K", "Tierney and Kadane's approximation"),
    "importance": ("IS", "importance sampling"),
    "metropolis": ("MH", "Metropolis–Hastings"),
    "gibbs": ("Gibbs", ""),
    "gibbs-joint": ("Gibbs (joint)", ""),
    "gibbs-laplace": ("Gibbs (Laplace)", ""),
    "nuts": ("NUTS", "the no-U-turn sampler"),
    "e-bayes": ("E-Bayes", "expected Bayes"),
    "kolmogorov-smirnov": ("K-S", "Kolmogorov–Smirnov"),
    "likelihood-ratio": ("LR", "likelihood ratio"),
    "wald": ("Wald", ""),
    "score": ("Score", ""),
}
_LOSSES = {
    "squared-error": ("SE", "squared-error loss"),
    "absolute": ("AE", "absolute-error loss"),
    "precautionary": ("PL", "precautionary loss"),
    "degroot": ("DeGroot", ""),
    "linex": ("LINEX", "linear-exponential loss"),
    "entropy": ("GE", "general entropy loss"),
    "balanced": ("BSE", "balanced squared-error loss"),
    "balanced-linex": ("BLINEX", "balanced linear-exponential loss"),
    "balanced-entropy": ("BGE", "balanced general entropy loss"),
}
_INTERVALS = {
    "wald": ("Wald", ""),
    "log": ("log-Wald", "Wald on the log scale"),
    "logit": ("logit-Wald", "Wald on the logit scale"),
    "bootstrap": ("boot-p", "percentile bootstrap"),
    "bootstrap-t": ("boot-t", "studentised bootstrap"),
    "bootstrap-normal": ("boot-n", "normal bootstrap"),
    "bca": ("BCa", "bias-corrected and accelerated bootstrap"),
    "equal-tailed": ("ET", "equal-tailed credible interval"),
    "hpd": ("HPD", "highest posterior density"),
}
_DENSITIES = {
    "gamma": "Gamma",
    "inverse-gamma": "IG",
    "normal": "N",
    "lognormal": "LN",
    "half-normal": "HN",
    "exponential": "Exp",
    "beta": "Beta",
    "uniform": "U",
    "jeffreys": "Jeffreys",
    "jeffreys-exact": "exact Jeffreys",
    "achcar": "Achcar",
    "sha-ng": "Sha–Ng",
}
_FUNCTIONS = {
    "reliability": italic("R"),
    "hazard": italic("h"),
    "quantile": italic("Q"),
    "mean-residual-life": "MRL",
    "restricted-mean": "RMST",
    "acceleration-factor": "AF",
    "sd": "SD",
    "cv": "CV",
}
_FACTORS = {
    "failures": italic("m"),
    "threshold": italic("T"),
    "probability": italic("p"),
    "set_size": "set size",
    "failure_share": "share failed",
    "censored_share": "share censored",
    "masked_share": "share masked",
    "removal_shares": "shares removed",
    "adapt_at": "adapts at",
    "truncated_at": "truncated at",
    "nominal_size": "nominal size",
    "stop": "end at",
}
_SCHEMES = {
    "type1": "Type-I",
    "type2": "Type-II",
    "hybrid-type1": "Type-I hybrid",
    "hybrid-type2": "Type-II hybrid",
    "progressive": "progressive Type-II",
    "adaptive-progressive": "adaptive progressive Type-II",
    "first-failure": "progressive first-failure",
    "progressive-type1": "progressive Type-I",
    "multiply-type2": "multiply Type-II",
    "joint-type2": "joint Type-II",
    "generalized-hybrid-type1": "generalized Type-I hybrid",
    "generalized-hybrid-type2": "generalized Type-II hybrid",
    "progressive-hybrid": "progressive hybrid",
    "binomial-removals": "progressive with binomial removals",
    "joint-progressive": "joint progressive",
    "balanced-joint-progressive": "balanced joint progressive",
    "ranked-set": "ranked set",
    "stopping-rule": "stopping rule",
    "unified-hybrid": "unified hybrid",
    "generalized-progressive-hybrid": "generalized progressive hybrid",
    "improved-adaptive-progressive": "improved adaptive progressive",
}
_FAMILIES = {
    "birnbaum-saunders": "Birnbaum–Saunders",
    "bs": "Birnbaum–Saunders",
    "generalized-birnbaum-saunders": "generalized Birnbaum–Saunders",
    "gbs": "generalized Birnbaum–Saunders",
    "weibull-rate": "Weibull (rate form)",
    "nadarajah-haghighi": "Nadarajah–Haghighi",
    "burr-xii": "Burr XII",
}
_SURNAMES = "weibull gaussian rayleigh maxwell lindley lomax gompertz chen kumaraswamy prentice"
_QUALIFIERS = "inverse exponentiated generalized modified flexible power defective prentice"

_NUMBER = r"[-+]?[0-9.]+(?:e[-+]?[0-9]+)?"
_CALL = re.compile(r"([a-z][a-z-]*)(?:\((.*)\))?")


def _symbol(name: str) -> str:
    """A Greek or a single Latin letter, with any digits after it as a subscript."""
    match = re.fullmatch(r"([A-Za-z]+)(?:_?([0-9]+))?", name)
    if match is None or (match[1] not in GREEK and len(match[1]) > 1):
        return name
    return (GREEK.get(match[1]) or italic(match[1])) + (subscript(match[2] or "") or "")


def _arguments(text: str | None) -> str:
    """Numbers and parameters between brackets, or nothing for `None`."""
    if text is None:
        return ""
    items = (item.strip() for item in text.split(","))
    shown = (re.sub("^-", "−", x) if re.fullmatch(_NUMBER, x) else _symbol(x) for x in items)
    return f"({', '.join(shown)})"


def own_names(quantities: Iterable[object]) -> frozenset[str]:
    """The names that a user gave to quantities, as in `"margin = mean - 10"`."""
    texts = map(str, quantities)
    return frozenset(x.partition("=")[0].strip() for x in texts if "=" in x.partition("(")[0])


def quantity(name: str, own: Collection[str] = ()) -> str:
    """A parameter or another quantity. `own` has the names that a user gave to quantities.

    >>> [quantity(name) for name in ("beta", "lambda1", "alpha[2]", "alpha[old]", "shape")]
    ['β', 'λ₁', 'α₂', 'α[old]', 'shape']
    >>> quantity("reliability(0.5)[2]")
    '𝑅₂(0.5)'
    """
    stem, bracket, rest = name.partition("[")
    if name in own or stem in own:
        return name
    symbol, arguments = _symbol(stem), ""
    if (call := _CALL.fullmatch(stem)) and call[1] in _FUNCTIONS:
        symbol, arguments = _FUNCTIONS[call[1]], "" if call[2] is None else f"({call[2]})"
    if len(symbol) == 1 and re.fullmatch(r"[0-9]+\]", rest):
        return f"{symbol}{subscript(rest[:-1])}{arguments}"
    return symbol + arguments + bracket + rest


def method(name: str) -> str:
    """The usual short name of an estimator or a test."""
    return _METHODS[name][0] if name in _METHODS else name


def interval(kind: str) -> str:
    return _INTERVALS[kind][0] if kind in _INTERVALS else kind


def loss(text: str) -> str:
    """A loss with its settings.

    >>> loss("squared-error"), loss("linex(-0.5)")
    ('SE', 'LINEX(−0.5)')
    """
    call = _CALL.fullmatch(text)
    return _LOSSES[call[1]][0] + _arguments(call[2]) if call and call[1] in _LOSSES else text


def abbreviations(
    methods: Iterable[str] = (), losses: Iterable[str] = (), intervals: Iterable[str] = ()
) -> str:
    """A note that spells out the short names of these, which are given as bsjax writes them.

    >>> abbreviations(["mle", "mle"], ["entropy(1)"])
    'MLE, maximum likelihood; GE, general entropy loss.'
    """
    entries = [_METHODS.get(name) for name in methods]
    entries += [_LOSSES.get(text.partition("(")[0]) for text in losses]
    entries += [_INTERVALS.get(kind) for kind in intervals]
    spelled = [", ".join(entry) for entry in dict.fromkeys(entries) if entry and entry[1]]
    return "; ".join(spelled) + "." if spelled else ""


def prior(text: str) -> str:
    """A prior.

    >>> prior("beta ~ gamma(2,1); lambda ~ log-flat"), prior("jeffreys")
    ('β ∼ Gamma(2, 1); λ ∼ log-flat', 'Jeffreys')
    """

    def density(text: str) -> str:
        call = _CALL.fullmatch(text)
        return _DENSITIES[call[1]] + _arguments(call[2]) if call and call[1] in _DENSITIES else text

    if "~" not in text:
        return density(text)
    parts = []
    for part in filter(str.strip, text.split(";")):
        name, tilde, law = map(str.strip, part.rpartition("~"))
        parts.append(f"{quantity(name)} ∼ {density(law)}" if tilde else density(law))
    return "; ".join(parts)


def family(name: str) -> str:
    """A family's name as it stands within a sentence.

    >>> family("exponentiated-weibull"), family("log-logistic"), family("my_law")
    ('exponentiated Weibull', 'log-logistic', 'my_law')
    """
    if name in _FAMILIES:
        return _FAMILIES[name]
    *qualifiers, last = words = name.split("-")
    surnames = _SURNAMES.split()
    if set(qualifiers) <= set(_QUALIFIERS.split()) and last in (*surnames, "exponential", "gamma"):
        return " ".join(word.capitalize() if word in surnames else word for word in words)
    return name


def factor(name: str) -> str:
    """The heading for a key of a truth or a scheme, such as 𝑚 for `failures`."""
    return _FACTORS.get(name) or quantity(name.removeprefix("true_"))


def _stopping_rule(text: str) -> str:
    def term(match: re.Match[str]) -> str:
        if match[1] is None:
            return _symbol(match[0])
        return italic("x") + (subscript(f"({match[1].strip()})") or f"[{match[1]}]")

    return re.sub(r"\bx\[([^]]*)\]|\b[A-Za-z]\w*", term, text)


def _removals(text: str) -> str:
    """Numbers in brackets, with three or more in a row that are equal written as one run."""
    items = [item.strip() for item in text.strip("[]()").split(",")]
    if not all(re.fullmatch(r"[0-9]+( *\* *[0-9]+)?", item) for item in items):
        return text
    runs = []
    for item, alike in itertools.groupby(item.replace(" ", "") for item in items):
        count = len(list(alike))
        runs += [f"{item}*{count}"] if count > 2 and "*" not in item else [item] * count
    return f"({', '.join(runs)})"


def setting(name: str, value: object) -> str:
    """The value of the key `name` of a truth, a scheme or a method.

    >>> setting("removals", [5, 0, 0, 0]), setting("stop", "min(x[25], T1)")
    ('(5, 0*3)', 'min(𝑥₍₂₅₎, 𝑇₁)')
    """
    text = ", ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    if name in ("scheme", "kind"):
        return _SCHEMES.get(text, text)
    writers = {
        "stop": _stopping_rule,
        "removals": _removals,
        "family": family,
        "fitted": family,
        "method": method,
        "prior": prior,
        "loss": loss,
        "interval": interval,
    }
    if name in writers:
        return writers[name](text)
    if name in ("sizes", "times", "ranks", "removal_shares") and "," in text:
        return f"({text})"
    return text
