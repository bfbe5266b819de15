"""Draw the pictures of docs/models.md and docs/covariates.md, from simulated tests.

Run it as `python tools/draw_model_pictures.py`.
"""

from pathlib import Path

import numpy as np

import bsjax

IMAGES = Path(__file__).parents[1] / "docs" / "images"
UNITS = 120
random = np.random.default_rng(4)


def weibull(shape: float, scale: float) -> np.ndarray:
    return scale * random.weibull(shape, UNITS)


def watched(lives: np.ndarray, end: float | np.ndarray, **columns: object) -> bsjax.Lifetimes:
    return bsjax.Lifetimes.from_events(np.minimum(lives, end), lives <= end, **columns)


def draw(name: str, kind: str, fit: bsjax.Fit) -> None:
    fit.plot(kind).savefig(IMAGES / f"{name}.png", dpi=90)


def main() -> None:
    data = watched(200 + weibull(1.7, 400), 1000)
    draw("shifted", "probability", bsjax.fit(data, "shifted(weibull)"))

    lives = np.where(random.random(UNITS) < 0.35, np.inf, weibull(1.8, 300))
    data = watched(lives, random.uniform(300, 1500, UNITS))
    draw("cure", "reliability", bsjax.fit(data, "cure(weibull)"))

    lives = np.where(random.random(UNITS) < 0.3, weibull(2, 100), weibull(5, 800))
    draw("mixture", "probability", bsjax.fit(watched(lives, 1000), "mixture(weibull,weibull)"))

    seal, wear = weibull(0.8, 2000), weibull(4, 700)
    lives = np.minimum(seal, wear)
    cause = np.where(lives > 900, None, np.where(seal < wear, "seal", "wear"))
    data = watched(lives, 900, cause=cause)
    draw("competing", "incidence", bsjax.fit(data, "competing(weibull)"))

    # From time 5 on, life is used up four times as fast.
    lives = weibull(1.5, 10)
    data = watched(np.minimum(lives, 5 + (lives - 5) / 4), 8)
    draw("steps", "reliability", bsjax.fit(data, "weibull", steps="0:20, 5:80"))

    supplier = np.repeat(["A", "B", "C"], UNITS // 3)
    lives = weibull(2.5, 500) * np.repeat([1, 1.8, 0.7], UNITS // 3)
    data = watched(lives, 1200, covariates={"supplier": supplier})
    draw("factor", "life-stress", bsjax.fit(data, "weibull", covariates="supplier"))

    arm, age = np.tile(["placebo", "treated"], UNITS // 2), random.uniform(40, 80, UNITS)
    lives = weibull(1.4, 20) * np.where(arm == "treated", 1.9, 1) * np.exp(-0.03 * (age - 60))
    data = watched(lives, random.uniform(30, 60, UNITS), covariates={"arm": arm, "age": age})
    draw("arms", "arms", bsjax.fit(data, "weibull", regress="time ~ arm + age"))


if __name__ == "__main__":
    main()
