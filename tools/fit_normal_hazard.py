"""Print the coefficients in `bsjax/numerics/special/normal.py`.

The normal hazard is z + e(z). With t = 4 / (4 + z), e(z) / t is smooth on 0 <= t <= 1, and this
fits it with a ratio of polynomials in t - 1/2 by iterated least squares on the relative error.
"""

import mpmath as mp

mp.mp.dps = 60
DEGREE = 10


def excess_over_t(t: mp.mpf) -> mp.mpf:
    z = 4 / t - 4
    return (mp.npdf(z) / mp.ncdf(-z) - z) / t


def main() -> None:
    nodes = [(1 + mp.cos(mp.pi * (i + 0.5) / 200)) / 2 for i in range(200)]
    values = [excess_over_t(t) for t in nodes]
    nodes = [t - 0.5 for t in nodes]
    denominators = [mp.mpf(1)] * len(nodes)
    for _ in range(6):
        design = mp.matrix(
            [
                [t**k / (f * q) for k in range(DEGREE + 1)]
                + [-(t**k) / q for k in range(1, DEGREE + 1)]
                for t, f, q in zip(nodes, values, denominators, strict=True)
            ]
        )
        solution = list(mp.qr_solve(design, mp.matrix([1 / q for q in denominators]))[0])
        top, bottom = solution[: DEGREE + 1][::-1], [*solution[DEGREE + 1 :][::-1], 1]
        denominators = [mp.polyval(bottom, t, asc=False) for t in nodes]
    errors = [
        abs(mp.polyval(top, t, asc=False) / q / f - 1)
        for t, f, q in zip(nodes, values, denominators, strict=True)
    ]
    print("_NUMERATOR =", tuple(map(float, top)))
    print("_DENOMINATOR =", tuple(map(float, bottom)))
    print("# largest relative error:", mp.nstr(max(errors), 2))


if __name__ == "__main__":
    main()
