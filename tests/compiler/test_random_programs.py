"""Programs made at random, which try the joining of loops and the sharing of memory."""

import random

import jax.numpy as jnp
import numpy as np
import pytest
from compiling import assert_as_xla, needs_support
from jax import lax

pytestmark = needs_support
SIZES = 2, 3, 4, 5, 8, 8


def fitted(x, shape):
    return jnp.resize(x, shape) if x.shape != shape else x


def grow(choose, values, steps, depth):
    """More matrices, each made from earlier ones. All stay of order one."""
    values = list(values)
    for _ in range(steps):
        x, y = choose.choice(values[-4:]), choose.choice(values)
        kind, axis, seed = (
            choose.randrange(12 if depth else 9),
            choose.randrange(2),
            choose.random(),
        )

        def body(state, seed=seed):
            more = grow(random.Random(seed), [*values, *state], 4, depth - 1)
            return fitted(more[-1], state[0].shape), fitted(more[-2], state[1].shape) - state[1] / 2

        if kind < 2:
            new = jnp.sin(x + fitted(y, x.shape))
        elif kind == 2:
            new = x.T if axis else x[::-1]
        elif kind == 3:
            new = jnp.tanh(x - choose.choice([jnp.sum, jnp.max])(x, axis, keepdims=True))
        elif kind == 4:
            new = jnp.mean(x[:, :, None] * fitted(y, (x.shape[1], choose.choice(SIZES)))[None], 1)
        elif kind == 5:
            new = jnp.cos(jnp.cumsum(x, axis))
        elif kind == 6:
            new = jnp.concatenate([x[1:], jnp.exp(-(x[:1] ** 2))])
        elif kind == 7:
            new = jnp.where(x > fitted(y, x.shape) + 0.123, x[jnp.int32(2 + y[0, 0])][None], -x)
        elif kind == 8:
            new = x.at[jnp.int32(2 + y[0, 0])].set(0.3)
        elif kind == 9:
            new = lax.fori_loop(0, jnp.int32(2.4 + 2 * y[0, 0]), lambda _, s: body(s), (x, y))[axis]
        elif kind == 10:
            new = lax.scan(lambda s, row: (body(s), row * s[1][0, 0]), (x, y), x)[1]
        else:
            new = lax.cond(y[0, 0] > 0.123, body, lambda s: s, (x, y))[axis]
        values.append(new)
    return values


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= 8)) for seed in range(100)]
)
def test_it_gives_what_xla_does(seed):
    def program(*inputs):
        return grow(random.Random(seed), inputs, 14, depth=2)[-3:]

    shapes = [random.Random(seed + i).choices(SIZES, k=2) for i in range(3)]
    inputs = [np.random.default_rng(seed).uniform(-1, 1, (10, *shape)) for shape in shapes]
    assert_as_xla(program, *inputs, tolerance=1e-9)
