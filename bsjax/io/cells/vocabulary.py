"""The names that people give to columns, and what each suggests.

A name that is listed whole gives its column a role. The words inside any other name are hints,
which count only if the column's values agree with them.
"""

import re
import unicodedata
from functools import lru_cache

UNITS = frozenset(
    re.split(
        r"\s+",
        """s sec secs second seconds ms min mins minute minutes h hr hrs hour hours d day days wk
        week weeks mo month months yr yrs year years cycle cycles kcycles kilocycles revolutions
        km kilometers kilometres mi mile miles""",
    )
)

_SYNONYMS = {
    "time": """t, times, duration, durations, life, lives, lifetime, lifetimes, ttf, tbf, futime,
        failure time, failure times, time to failure, time to event, event time, survival time,
        fatigue life, cycles to failure, hours to failure, state end time, exit, exit time,
        exit age, mileage, distance, seconds, minutes, hours, hrs, days, weeks, months, years,
        cycle, cycles, kilocycles, km, miles""",
    "event": """e, events, status, state, failed, failure, failures, fail, is failed, observed,
        event observed, delta, dead, death, died, outcome, fustat, f/s, f or s, state f or s,
        event indicator, failure indicator""",
    "censored": "is censored, right censored, suspended, suspension, is suspended, runout",
    # Some packages write 1 for a failure in such a column, and others for a censored unit.
    "indicator": "c, cens, censor, cnsr, censoring, censoring indicator, censor code, censor flag",
    "lower": "l, left, xl, lo, lower bound, lower time, time lower, left time, interval start",
    "upper": "r, u, right, xr, hi, upper bound, upper time, time upper, right time, interval end",
    "removed": "removal, removals, withdrawn, withdrawals, number removed, n removed",
    "count": """n, counts, quantity, qty, weight, weights, freq, frequency, number in state,
        number of units, n units""",
    "entry": "entry time, entry age, age at entry, late entry, truncation, left truncation, tl",
    "group": "groups, group name",
}

_COUNT = "n|no|nr|nb|num|number|counts?|cnt|qty|quantity|freq|frequency|anzahl|cantidad"
_UNIT_NOUNS = (
    "units|items|parts|pieces|pcs|samples|specimens|devices|components|cases|patients|subjects|"
    "animals|individuals|observations|obs|records"
)
_FAILURE = r"fail\w*|events?|deaths?|died|dead|broken?|breakdowns?|cracked|returns|ausf[aä]lle?"

_UNIT_WORDS = sorted(unit for unit in UNITS - {"year", "month", "min"} if len(unit) > 2)

# Each pattern is searched for among a name's words, which are set apart by single spaces.
_HINTS = {
    "time": r"\w*times?|durations?|life\w*|ttf|follow ?up|mileage|odometer|\w*zeit|\w*dauer|"
    r"stunden|tiempo|tempo|temps|" + "|".join(unit for unit in _UNIT_WORDS),
    # Such a column is taken for the times only if no column has a better name.
    "age": r"age|year|month|period",
    "date": r"dates?",
    "failure": rf"(?:n|num)?(?:{_FAILURE})",
    "censored": r"(?:n|num|right|r)?(?:cens\w*|susp\w*)|withdr\w+|remov\w+|lost|losses|run ?outs?",
    "survivor": r"surviv(?:ors?|ed|ing)|running|working|alive|remaining|passed|(?:un|non ?|not )"
    r"fail\w*",
    "state": r"status|state|outcome|result|condition|indicator|flag",
    "mode": r"modes?|causes?|mechanism|reason|defect|fault|(?:failure|fail|event) (?:type|code)|"
    r"type of (?:failure|event)|failed (?:part|component)",
    "count": rf"{_COUNT}|{_UNIT_NOUNS}|multiplicity|how many|n(?:um)?(?:event|cens|fail|death)\w*",
    # Unlike `number`, these words never name an id.
    "amount": r"counts?|qty|quantity|units|(?:sample|batch|lot|group|cohort) size|^size$",
    "at_risk": r"(?:n|at)?risk$|at risk|risk set|on test$|entering|(?:n|number|units) tested",
    "cumulative": r"cum|cumul\w*",
    "start": r"t?start\w*|begin\w*|entry|enter|entered|from$|in$|(?:t|time) ?0|install\w*|"
    r"ship\w*|commission\w*|in service|l?trunc\w*|"
    r"last (?:inspect\w*|good|ok)|low|lower|left$",
    "entry": r"entry|enter|entered|tstart|^start$|age in$|(?:t|time) ?0|l?trunc\w*",
    "end": r"t?stop\w*|end|ended|finish\w*|exit|to$|out$|until|(?:t|time) ?[12]|high|upper|right$",
    "right_truncation": r"^tr$|r ?trunc\w*|(?:right|upper) ?trunc\w*|"
    r"trunc\w* (?:r|right|upper)",
    "truncation": r"trunc\w*|limit|cut ?off",
    "left_censored": r"(?:left|interval|l) ?cens\w*|cens\w* (?:left|interval)|non ?detect\w*",
    "case_weight": r"s?ip[tc]?w|[psa] ?weights?|(?:case|sampl\w+|survey|design|ps|propensity|"
    r"probability|stabili[sz]ed|inverse|prob) (?:weights?|wt|wgt)",
    "weight": r"^w$|^sw$|wts?|wgts?|weights?",
    # Ids, covariates and remarks: they describe a unit or its test, and not its lifetime.
    "descriptive": r"ids?|(?:pat|subj|u|uu)id|^sn$|s n|serial\w*|index|row|name|tag|ref|"
    r"^(?:unit|item|part|sample|specimen|device|patient|subject|case|test|run|order|record|engine)"
    r"(?: (?:no|nr|num|number|code))?$|age|sex|gender|male|female|race|birth\w*|dob|height|mass|"
    r"bmi|kg|lbs?|grams?|hz|khz|mhz|smok\w+|treat\w*|trt|rx|arm|drug|therapy|placebo|dose|stage|"
    r"grade|score|rating|rank|ecog|karno\w*|site|cent(?:er|re)|clinic|hospital|inst|plant|factory|"
    r"line|location|region|country|city|zone|batch|lot|supplier|vendor|manufacturer|maker|brand|"
    r"model|version|rev|revision|design|material|colou?r|size|length|width|depth|thickness|"
    r"diameter|operator|technician|inspector|customer|shift|machine|rig|station|chamber|oven|"
    r"alloy|species|product|variant|eye|ear|hand|leg|knee|hip|wheel|"
    r"position|side|slot|channel|block|strat(?:a|um)|cluster|litter|cohort|category|class|level|"
    r"temp|temperature|celsius|kelvin|deg\w*|volts?|voltage|kv|current|amps?|load|stress|strain|"
    r"pressure|psi|mpa|humidity|speed|rpm|torque|force|power|cost|price|year|month|date|"
    r"notes?|remarks?|comments?|description|details|text|covariate|cov\d*|[xz]\d+",
}
_PATTERNS = {hint: re.compile(rf"(?<!\S)(?:{words})(?!\S)") for hint, words in _HINTS.items()}
_COUNT_WORD = re.compile(
    rf"(?:n|num)?(?:{_COUNT}|{_UNIT_NOUNS}|{_FAILURE})|multiplicity|of|in|state|group|row|total|"
    r"unit|item|part|sample|patient|case"
)
_FAILURE_QUESTION = re.compile(
    r"(?:(?:is|has|was|had|did|unit) )?(?:fail|failed|failure|event|dead|death|died|broken?)"
    r"(?: (?:flag|ind|indicator|occurred|observed))?"
)


def key(name: str) -> str:
    """A name without its letter case, punctuation and spacing."""
    return "".join(_words(name))


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return [word for word in re.split(r"[ _./?:#*\"'-]+", spaced.casefold()) if word]


_ROLES = {
    key(name.strip()): role for role, synonyms in _SYNONYMS.items() for name in synonyms.split(",")
} | {role: role for role in _SYNONYMS if role != "indicator"}


@lru_cache(maxsize=2**10)
def stem(name: str) -> str:
    """A name's key without its unit.

    >>> stem("Time (h)"), stem("time_in_days"), stem("Days")
    ('time', 'time', 'days')
    """
    words = _words(re.sub(r"[(\[][^()\[\]]*[)\]]\s*$", "", name[:200]))
    if len(words) > 1 and words[-1] in UNITS and "".join(words) not in _ROLES:
        words = words[:-2] if words[-2] == "in" else words[:-1]
        # Such a name is a time only with a unit: `survival` alone may be a probability.
        if "".join(words) in ("survival", "followup", "operating", "running"):
            return "duration"
    return "".join(words)


def _is_measurement(name: str) -> bool:
    """Whether a name is like `Weight (kg)` or `Frequency [Hz]`, and so is not that of a count."""
    if stem(name) not in ("weight", "weights", "freq", "frequency") or stem(name) == key(name):
        return False
    return not _COUNT_WORD.fullmatch(_phrase(name).rpartition(" ")[2])


def role_of(name: str) -> str | None:
    """The role that a whole name stands for, such as `time` for `Duration (h)`."""
    role = _ROLES.get(stem(name))
    return None if role == "count" and _is_measurement(name) else role


def _phrase(name: str) -> str:
    """A name's words in lower case with single spaces, as the patterns of `_HINTS` expect."""
    return " ".join(_words(re.sub(r"[()\[\],\s]", " ", name[:100].replace("#", " number "))))


def hints(name: str) -> frozenset[str]:
    """What the words of a name suggest.

    >>> sorted(hints("No. failed")), sorted(hints("Suspension times"))
    (['count', 'failure'], ['censored', 'time'])
    """
    phrase = _phrase(name)
    matched = {hint for hint, pattern in _PATTERNS.items() if pattern.search(phrase)}
    if stem(name) in _ROLES and role_of(name) is None:
        return frozenset({"descriptive"})
    if "survivor" in matched:
        matched.discard("failure")
    return frozenset(matched)


def names_a_count(name: str) -> bool:
    """Whether a name has only words for a number of units, unlike `number of repairs`."""
    words = _phrase(name).split()
    return "count" in hints(name) and all(map(_COUNT_WORD.fullmatch, words))


def asks_if_failed(name: str) -> bool:
    """Whether yes can only mean a failure under this name, as under `has_failed` or `broken?`."""
    return _FAILURE_QUESTION.fullmatch(_phrase(name)) is not None


def is_summary(text: str) -> bool:
    """Whether a cell labels a row of totals or averages."""
    return key(text) in ("total", "totals", "grandtotal", "sum", "mean", "average", "median")


def names_shipments(name: str) -> bool:
    """Whether a name is like `Shipped` or `Units sold`."""
    return any(word.startswith(("ship", "sold", "sales", "deliver")) for word in _words(name))


def names_an_id(name: str) -> bool:
    """Whether a name is like `id`, `patient_id` or `Serial no.`."""
    words = set(_phrase(name).split())
    return bool(words & {"id", "serial", "sn"}) or key(name) in ("unit", "subject", "patient")


def is_index(name: str) -> bool:
    """Whether a name is one that pandas, R or a person gives to row numbers."""
    return bool(re.fullmatch(r"|unnamed\d+|index|id|no|row|obs", key(name)))
