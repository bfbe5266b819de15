"""What each data set is, who measured it, and where its file lies."""

from pathlib import Path

from bsjax.data.lifetimes import Lifetimes
from bsjax.errors import unknown
from bsjax.io import read

_ALUMINIUM = "Birnbaum and Saunders (1969)"
_AIRCRAFT = "Proschan (1963)"
_BLOOD = "Hawkins (2002), as censored by Elshahhat et al. (2024)"

_CATALOGUE = {
    "aircraft": (
        "Hours between failures of the air conditioning in planes 7913 and 7914, one group each",
        f"{_AIRCRAFT}, as given by Singh, Gupta and Upadhyay",
    ),
    "aircraft_joint_k15": (
        "The aircraft data under joint censoring of both planes, with 15 of 51 times observed",
        f"{_AIRCRAFT}, as censored by Singh, Gupta and Upadhyay",
    ),
    "aircraft_joint_k22": (
        "The aircraft data under joint censoring of both planes, with 22 of 51 times observed",
        f"{_AIRCRAFT}, as censored by Singh, Gupta and Upadhyay",
    ),
    "aluminium_21k": (
        "Fatigue lives of 101 aluminium coupons at 21,000 psi",
        f"{_ALUMINIUM}, as given by Sha and Ng (2017)",
    ),
    "aluminium_31k": (
        "Fatigue lives of 101 aluminium coupons at 31,000 psi",
        f"{_ALUMINIUM}, as given by Jayalath (2024)",
    ),
    "aluminium_adaptive_2": (
        "An adaptive progressive sample of the coupons at 31,000 psi, with times divided by ten",
        f"{_ALUMINIUM}, as censored by Elshahhat et al. (2024), sample 2",
    ),
    "ball_bearings": (
        "Fatigue lives of 10 ball bearings, in hours",
        "McCool (1974), as given by Jayalath (2024)",
    ),
    "blood_adaptive_1": (
        "An adaptive progressive sample of 56 measurements on blood",
        f"{_BLOOD}, sample 1",
    ),
    "blood_adaptive_3": (
        "An adaptive progressive sample of 56 measurements on blood",
        f"{_BLOOD}, sample 3",
    ),
    "cancer": (
        "Survival of 20 cancer patients, in months, with 3 right-censored",
        "Achcar and Moala (2010), as given by Jayalath (2024)",
    ),
    "pbc": (
        "Survival of 36 patients with primary biliary cirrhosis, in days, with 5 right-censored",
        "Fleming and Harrington (1991), as given by Feroze et al.",
    ),
}


def names() -> tuple[str, ...]:
    """The names of the data sets, in alphabetical order.

    >>> names()[-2:]
    ('cancer', 'pbc')
    """
    return tuple(_CATALOGUE)


def load(name: str) -> Lifetimes:
    """The lifetimes of a data set.

    >>> load("cancer")
    Lifetimes(20 units: 17 failures, 3 right-censored)
    """
    data = read(path(name))
    return data._replace(source=data.source._replace(name=name))


def path(name: str) -> Path:
    """A data set's CSV file.

    >>> path("cancer").read_text().split()[:3]
    ['time,event', '3,1', '5,1']
    """
    return Path(__file__).with_name("data") / f"{_known(name)}.csv"


def describe(name: str) -> str:
    """What a data set is, and its source.

    >>> print(describe("ball_bearings"))
    Fatigue lives of 10 ball bearings, in hours. Source: McCool (1974), as given by Jayalath (2024).
    """
    what, credit = _CATALOGUE[_known(name)]
    return f"{what}. Source: {credit}."


def _known(name: str) -> str:
    if name not in names():
        raise unknown("data set", name, names())
    return name
