"""A user's family, prior, quantity and estimator, as the study in format-1/own-code has them."""

import jax.numpy as jnp

import bsjax
from bsjax.families import positive

CENTRE = 0.7


class Rayleigh(bsjax.Family):
    """It overrides everything that docs/own-family.md lists."""

    scale: float = positive(time_power=1)

    def log_sf(self, t):
        return -((t / self.scale) ** 2)

    def log_pdf(self, t):
        return jnp.log(2 * t / self.scale**2) + self.log_sf(t)

    def log_cdf(self, t):
        return jnp.log(-jnp.expm1(self.log_sf(t)))

    def inverse_log_sf(self, value):
        return self.scale * jnp.sqrt(-value)

    def mean(self):
        return self.scale * jnp.sqrt(jnp.pi) / 2

    @classmethod
    def start(cls, median, spread):
        return cls(1.2 * median)

    def default_log_prior(self):
        return -2 * jnp.log(self.scale)

    def rescaled(self, factor):
        return Rayleigh(self.scale * factor)


def near_centre(law):
    return -((jnp.log(law.scale) - CENTRE) ** 2) / 2


def squared(law):
    return law.scale**2


def root_mean_square(data):
    total = sum((rows.time**2 * rows.count).sum() for rows in (data.exact, data.right))
    return Rayleigh(jnp.sqrt(total / (data.failures + 1)))


SPEC = {
    "seed": 5,
    "replicates": 30,
    "quantities": [squared, "mean"],
    "truth": {"family": Rayleigh, "scale": 2.0},
    "scheme": {"kind": "type2", "n": 20, "failures": 15},
    "method": [{"kind": root_mean_square}, {"kind": "lindley", "prior": near_centre}],
}
