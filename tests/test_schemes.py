"""One table of checks over every scheme, against life tests run unit by unit."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bsjax
from bsjax import schemes
from bsjax.data.lifetimes import row_blocks
from bsjax.fitting.stated_scheme import stated_test, under_scheme

SHAPE, SCALES = 1.5, (1.0, 1.8)
PLAIN_RUNS, SIMULATED_RUNS = 2000, 10_000
PLAN = [2, 0, 3, 0, 1]
SPARSE_PLAN = [0, 5, 0, 0, 0, 1]
INSPECTIONS = [0.3, 0.8, 1.5]


class Bench:
    """Weibull units on test, and the record of what became of each."""

    def __init__(self, rng, *sizes):
        self.rng = rng
        self.running = sorted(
            (life, group)
            for group, size in enumerate(sizes)
            for life in SCALES[group] * rng.weibull(SHAPE, size)
        )
        self.now = 0.0
        self.rows = []
        self.times, self.groups, self.withdrawn = [], [], []

    def next_life(self):
        return self.running[0][0] if self.running else np.inf

    def fail(self):
        self.now, group = self.running.pop(0)
        self.rows.append((self.now, self.now, group))
        self.times.append(self.now)
        self.groups.append(str(group + 1))

    def fail_unseen(self, until):
        """The groups of the units that are found failed at the time `until`."""
        groups = []
        while self.next_life() < until:
            groups.append(self.running.pop(0)[1])
        self.rows += [(self.now, until, group) for group in groups]
        return groups

    def withdraw(self, number=None):
        """Take units chosen at random, or all of them, off the test."""
        groups = [
            self.running.pop(self.rng.integers(len(self.running)))[1]
            for _ in range(len(self.running) if number is None else number)
        ]
        self.rows += [(self.now, np.inf, group) for group in groups]
        self.withdrawn.append(groups.count(0))

    def stop(self, end):
        while self.next_life() <= end:
            self.fail()
        self.now = end
        self.withdraw()


# Each plain test returns one row (lower, upper, group) for each unit, and `observe`'s arguments.


def stopped(rng, n, end):
    bench = Bench(rng, n)
    bench.stop(end([life for life, _ in bench.running]))
    return bench.rows, [bench.times]


def random_censoring(rng, n, share, *, honest):
    life = rng.weibull(SHAPE, n)
    if honest:
        leaving = rng.weibull(SHAPE, n) * (share / (1 - share)) ** (-1 / SHAPE)
        time, event = np.minimum(life, leaving), life < leaving
    else:
        time, event = life, rng.random(n) > share
    return [(t, t if e else np.inf, 0) for t, e in zip(time, event, strict=True)], [time, event]


def progressive(rng, plan, hurry=np.inf):
    bench = Bench(rng, len(plan) + sum(plan))
    for removal in plan:
        bench.fail()
        bench.withdraw(removal if bench.now < hurry else 0)
    bench.withdraw()
    return bench.rows, [bench.times]


def progressive_hybrid(rng, plan, end):
    bench = Bench(rng, len(plan) + sum(plan))
    for removal in plan:
        if bench.next_life() <= end:
            bench.fail()
            bench.withdraw(removal)
    bench.stop(end)
    return bench.rows, [bench.times]


def first_failure(rng, plan, size):
    sets = rng.weibull(SHAPE, (len(plan) + sum(plan), size)).tolist()
    rows, times = [], []
    for removal in plan:
        sets.sort(key=min)
        now = min(sets.pop(0))
        leaving = [life for _ in range(removal) for life in sets.pop(rng.integers(len(sets)))]
        rows += [(now, now, 0)] + [(now, np.inf, 0)] * (size - 1 + len(leaving))
        times.append(now)
    return rows, [times]


def binomial(rng, n, failures, probability):
    bench = Bench(rng, n)
    for to_come in reversed(range(failures)):
        bench.fail()
        bench.withdraw(rng.binomial(len(bench.running) - to_come, probability) if to_come else None)
    return bench.rows, [bench.times, bench.withdrawn]


def inspection(rng, n, times, removal):
    bench, found = Bench(rng, n), []
    for i, time in enumerate(times):
        found.append(len(bench.fail_unseen(time)))
        bench.now = time
        bench.withdraw(removal(i, len(bench.running)) if time < times[-1] else None)
    return bench.rows, [found]


def progressive_type1(rng, n, removal, *, are_random=False):
    bench, made = Bench(rng, n), []
    for i, time in enumerate(INSPECTIONS[:-1]):
        while bench.next_life() <= time:
            bench.fail()
        bench.now = time
        made.append(removal(rng, i, len(bench.running)))
        bench.withdraw(made[-1])
    bench.stop(INSPECTIONS[-1])
    return bench.rows, [bench.times, made if are_random else None]


def one_shot(rng, n):
    failed = [(time, rng.weibull(SHAPE, n) < time) for time in INSPECTIONS]
    rows = [(0, t, 0) if unit else (t, np.inf, 0) for t, units in failed for unit in units]
    return rows, [[units.sum() for _, units in failed]]


def middle(rng, n, mean_start, mean_length):
    rows = []
    for life in rng.weibull(SHAPE, n):
        start = rng.exponential(mean_start)
        end = start + rng.exponential(mean_length)
        rows.append((start, end, 0) if start < life < end else (life, life, 0))
    return rows, list(zip(*rows, strict=True))[:2]


def balanced_joint(rng, n, failures, removal, *, are_random=False):
    samples = [list(scale * rng.weibull(SHAPE, n)) for scale in SCALES]
    rows, times, groups, made = [], [], [], []
    for i in range(failures):
        now, group = min((min(lives), group) for group, lives in enumerate(samples))
        samples[group].remove(now)
        spare = len(samples[group]) - (failures - 1 - i)
        made.append(removal(rng, i, spare) if i < failures - 1 else spare)
        for leaving in [group] * made[-1] + [1 - group] * (made[-1] + 1):
            samples[leaving].pop(rng.integers(len(samples[leaving])))
            rows.append((now, np.inf, leaving))
        rows.append((now, now, group))
        times.append(now)
        groups.append(group + 1)
    return rows, [times, groups, made if are_random else None]


def joint_progressive(rng, sizes, plan):
    bench = Bench(rng, *sizes)
    for removal in plan:
        bench.fail()
        bench.withdraw(removal)
    return bench.rows, [bench.times, bench.groups, bench.withdrawn]


def multiply(rng, sizes, ranks):
    bench, missed = Bench(rng, *sizes), []
    for time, _ in [bench.running[rank - 1] for rank in ranks]:
        missed.append(bench.fail_unseen(time).count(0))
        bench.fail()
    bench.withdraw()
    return bench.rows, [bench.times, bench.groups, missed][: 1 if len(sizes) == 1 else 3]


def fixed(plan):
    return lambda rng, i, spare: plan[i]


def binomial_draw(p):
    return lambda rng, i, spare: rng.binomial(spare, p)


def beta_binomial_draw(a, b):
    return lambda rng, i, spare: rng.binomial(spare, rng.beta(a, b))


def ruled(rng, sizes, stop, failures=1, draw=None, *, hurry=np.inf, set_size=1, record="times"):
    """A test of sets of units. `stop` takes the failure times by rank, with infinity for the rest.

    `record` names the arguments of `observe`.
    """
    sets = [
        (SCALES[group] * rng.weibull(SHAPE, set_size), group)
        for group, size in enumerate(sizes)
        for _ in range(size)
    ]
    sets.sort(key=lambda one: one[0].min())
    x, spare = np.full(sum(sizes) + 1, np.inf), sum(sizes) - failures
    rows, seen = [], {name: [] for name in ("times", "groups", "removed", "removals")}
    while sets and sets[0][0].min() < stop(x):
        lives, group = sets.pop(0)
        i, now = len(seen["times"]), lives.min()
        x[i + 1] = now
        number = draw(rng, i, spare) if i < failures - 1 and now < hurry else 0
        spare -= number
        if now == stop(x):
            number = len(sets)
        left = [sets.pop(rng.integers(len(sets)))[1] for _ in range(number)]
        rows += [(now, now, group)] + [(now, np.inf, group)] * (set_size - 1)
        rows += [(now, np.inf, g) for g in left] * set_size
        for name, value in zip(seen, (now, group + 1, left.count(0), number), strict=True):
            seen[name].append(value)
    rows += [(stop(x), np.inf, group) for _, group in sets] * set_size
    return rows, [seen.get(name) for name in record.split()]


def inspection_at_random(rng, n, draw):
    made = []

    def removal(i, alive):
        made.append(draw(rng, i, alive))
        return made[-1]

    rows, record = inspection(rng, n, INSPECTIONS, removal)
    return rows, [*record, made]


class Case(NamedTuple):
    scheme: schemes.Scheme
    plain: Callable


CASES = {
    "complete": Case(schemes.Complete(7), lambda rng: stopped(rng, 7, max)),
    "type1": Case(schemes.TypeI(9, 1.1), lambda rng: stopped(rng, 9, lambda lives: 1.1)),
    "type2": Case(schemes.TypeII(9, 4), lambda rng: stopped(rng, 9, lambda lives: lives[3])),
    "random": Case(
        schemes.RandomCensoring(9, 0.3), lambda rng: random_censoring(rng, 9, 0.3, honest=True)
    ),
    "mislabelled": Case(
        schemes.Mislabelled(9, 0.3), lambda rng: random_censoring(rng, 9, 0.3, honest=False)
    ),
    "progressive": Case(schemes.Progressive(PLAN), lambda rng: progressive(rng, PLAN)),
    "adaptive": Case(
        schemes.AdaptiveProgressive(SPARSE_PLAN, 0.3),
        lambda rng: progressive(rng, SPARSE_PLAN, hurry=0.3),
    ),
    "hybrid-type1": Case(
        schemes.HybridTypeI(9, 4, 0.6), lambda rng: stopped(rng, 9, lambda x: min(x[3], 0.6))
    ),
    "hybrid-type2": Case(
        schemes.HybridTypeII(9, 4, 0.7), lambda rng: stopped(rng, 9, lambda x: max(x[3], 0.7))
    ),
    "progressive-hybrid": Case(
        schemes.ProgressiveHybrid(SPARSE_PLAN, 0.9),
        lambda rng: progressive_hybrid(rng, SPARSE_PLAN, 0.9),
    ),
    "first-failure": Case(schemes.FirstFailure(PLAN, 3), lambda rng: first_failure(rng, PLAN, 3)),
    "binomial": Case(schemes.BinomialRemovals(12, 5, 0.3), lambda rng: binomial(rng, 12, 5, 0.3)),
    "inspection": Case(
        schemes.Inspection(12, INSPECTIONS, [2, 4]),
        lambda rng: inspection(rng, 12, INSPECTIONS, lambda i, alive: min([2, 4][i], alive)),
    ),
    "inspection-shares": Case(
        schemes.Inspection(12, INSPECTIONS, removal_shares=[0.2, 0.5]),
        lambda rng: inspection(rng, 12, INSPECTIONS, lambda i, alive: alive // [5, 2][i]),
    ),
    "joint-progressive": Case(
        schemes.JointProgressive([4, 7], PLAN), lambda rng: joint_progressive(rng, [4, 7], PLAN)
    ),
    "progressive-type1": Case(
        schemes.ProgressiveTypeI(12, INSPECTIONS, [2, 4]),
        lambda rng: progressive_type1(rng, 12, lambda _, i, alive: min([2, 4][i], alive)),
    ),
    "one-shot": Case(schemes.OneShot(5, INSPECTIONS), lambda rng: one_shot(rng, 5)),
    "middle": Case(schemes.Middle(9, 0.5, 0.8), lambda rng: middle(rng, 9, 0.5, 0.8)),
    "balanced-joint": Case(
        schemes.BalancedJointProgressive(11, PLAN),
        lambda rng: balanced_joint(rng, 11, 5, lambda _, i, spare: PLAN[i]),
    ),
    "multiply": Case(
        schemes.MultiplyTypeII(10, [2, 3, 6, 8]), lambda rng: multiply(rng, [10], [2, 3, 6, 8])
    ),
    "joint": Case(
        schemes.JointTypeII([4, 6], ranks=[2, 3, 6, 8]),
        lambda rng: multiply(rng, [4, 6], [2, 3, 6, 8]),
    ),
    "stopping-rule": Case(
        schemes.StoppingRule(
            stop="max(x[2], min(max(x[5], 0.6), 0.8))",
            sizes=[4, 7],
            removals=PLAN,
            adapt_at=0.4,
            set_size=2,
        ),
        lambda rng: ruled(
            rng,
            [4, 7],
            lambda x: max(x[2], min(max(x[5], 0.6), 0.8)),
            5,
            fixed(PLAN),
            hurry=0.4,
            set_size=2,
            record="times groups removed",
        ),
    ),
    "improved-adaptive": Case(
        schemes.ImprovedAdaptiveProgressive(PLAN, 0.3, 0.8),
        lambda rng: ruled(rng, [11], lambda x: min(x[5], 0.8), 5, fixed(PLAN), hurry=0.3),
    ),
}
SLOW_CASES = {
    "progressive-type1-shares": Case(
        schemes.ProgressiveTypeI(12, INSPECTIONS, removal_shares=[0.2, 0.5]),
        lambda rng: progressive_type1(rng, 12, lambda _, i, alive: alive // [5, 2][i]),
    ),
    "progressive-type1-binomial": Case(
        schemes.ProgressiveTypeI(12, INSPECTIONS, "binomial(0.3)"),
        lambda rng: progressive_type1(rng, 12, binomial_draw(0.3), are_random=True),
    ),
    "balanced-joint-binomial": Case(
        schemes.BalancedJointProgressive(12, "binomial(0.3)", failures=5),
        lambda rng: balanced_joint(rng, 12, 5, binomial_draw(0.3), are_random=True),
    ),
    "first-failure-beta-binomial": Case(
        schemes.FirstFailure("beta-binomial(0.5, 1.5)", 3, n=12, failures=5),
        lambda rng: ruled(
            rng,
            [12],
            lambda x: x[5],
            5,
            beta_binomial_draw(0.5, 1.5),
            set_size=3,
            record="times removals",
        ),
    ),
    "unified-hybrid": Case(
        schemes.UnifiedHybrid(9, 3, 5, 0.6, 0.8),
        lambda rng: stopped(rng, 9, lambda x: max(x[2], min(max(x[4], 0.6), 0.8))),
    ),
    "inspection-binomial": Case(
        schemes.Inspection(12, INSPECTIONS, "binomial(0.3)"),
        lambda rng: inspection_at_random(rng, 12, binomial_draw(0.3)),
    ),
    "generalized-hybrid-type1": Case(
        schemes.GeneralizedHybridTypeI(9, 3, 5, 0.6),
        lambda rng: stopped(rng, 9, lambda x: max(x[2], min(x[4], 0.6))),
    ),
    "generalized-hybrid-type2": Case(
        schemes.GeneralizedHybridTypeII(9, 4, 0.5, 0.8),
        lambda rng: stopped(rng, 9, lambda x: min(max(x[3], 0.5), 0.8)),
    ),
    "generalized-progressive-hybrid": Case(
        schemes.GeneralizedProgressiveHybrid(PLAN, 3, 0.6),
        lambda rng: ruled(rng, [11], lambda x: max(x[3], min(x[5], 0.6)), 5, fixed(PLAN)),
    ),
    "rule-outlasting-its-plan": Case(
        schemes.StoppingRule(stop="min(max(x[failures], 1.0), 1.5)", removals=[2, 1, 5]),
        lambda rng: ruled(rng, [11], lambda x: min(max(x[3], 1.0), 1.5), 3, fixed([2, 1])),
    ),
    "rule-of-sets": Case(
        schemes.StoppingRule(9, "max(x[3], 0.3)", set_size=3),
        lambda rng: ruled(rng, [9], lambda x: max(x[3], 0.3), set_size=3),
    ),
    "rule-joint": Case(
        schemes.StoppingRule(stop="min(x[6], 1)", sizes=[4, 6]),
        lambda rng: ruled(rng, [4, 6], lambda x: min(x[6], 1), record="times groups"),
    ),
    "rule-binomial": Case(
        schemes.StoppingRule(12, "max(x[5], 0.7)", removals="binomial(0.3)", adapt_at=0.4),
        lambda rng: ruled(
            rng,
            [12],
            lambda x: max(x[5], 0.7),
            5,
            binomial_draw(0.3),
            hurry=0.4,
            record="times - - removals",
        ),
    ),
    "rule-joint-beta-binomial": Case(
        schemes.StoppingRule(stop="min(x[5], 1)", sizes=[5, 7], removals="beta-binomial(2, 5)"),
        lambda rng: ruled(
            rng,
            [5, 7],
            lambda x: min(x[5], 1),
            5,
            beta_binomial_draw(2, 5),
            record="times groups removed removals",
        ),
    ),
    "progressive-binomial": Case(
        schemes.Progressive("binomial(0.3)", n=12, failures=5),
        lambda rng: binomial(rng, 12, 5, 0.3),
    ),
    "adaptive-binomial": Case(
        schemes.AdaptiveProgressive("binomial(0.3)", 0.3, n=12, failures=5),
        lambda rng: ruled(
            rng, [12], lambda x: x[5], 5, binomial_draw(0.3), hurry=0.3, record="times removals"
        ),
    ),
    "progressive-hybrid-binomial": Case(
        schemes.ProgressiveHybrid("binomial(0.3)", 0.8, n=12, failures=5),
        lambda rng: ruled(
            rng, [12], lambda x: min(x[5], 0.8), 5, binomial_draw(0.3), record="times removals"
        ),
    ),
    "joint-progressive-binomial": Case(
        schemes.JointProgressive([5, 7], "binomial(0.3)", failures=5),
        lambda rng: ruled(
            rng,
            [5, 7],
            lambda x: x[5],
            5,
            binomial_draw(0.3),
            record="times groups removed removals",
        ),
    ),
    "inspection-beta-binomial": Case(
        schemes.Inspection(12, INSPECTIONS, "beta-binomial(2, 5)"),
        lambda rng: inspection_at_random(rng, 12, beta_binomial_draw(2, 5)),
    ),
}
CASES |= SLOW_CASES

every_case = pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW_CASES)) for name in CASES]
)


def law_for(scheme, dtype=np.float64):
    return bsjax.Weibull(
        np.array(SHAPE, dtype), np.array(SCALES if scheme.simulation_traits().groups else 1, dtype)
    )


def batch(scheme, law, runs):
    keys = jax.random.split(jax.random.key(0), runs)
    return jax.vmap(lambda key: scheme.simulate(key, law))(keys)


simulate = jax.jit(batch, static_argnums=2)


@functools.cache
def simulated(name):
    scheme = CASES[name].scheme
    return jax.device_get(simulate(scheme.with_padded_shapes(), law_for(scheme), SIMULATED_RUNS))


def columns(data):
    """Lower, upper, group and count, with rows along the last axis."""
    exact, right, left, interval = blocks = jax.device_get(row_blocks(data))
    parts = (
        [exact.time, right.time, 0 * left.time, interval.time],
        [exact.time, right.time + np.inf, left.time, interval.upper],
        [0 * rows.count if rows.group is None else rows.group for rows in blocks],
        [rows.count for rows in blocks],
    )
    return [np.concatenate(part, axis=-1) for part in parts]


def statistics(lower, upper, group, count):
    """For each group and kind of row, the count and bounded sums of times, and their squares."""
    kinds = [lower == upper, np.isinf(upper), lower == 0, (lower < upper) & (upper < np.inf)]
    terms = [1, np.exp(-lower), np.exp(-upper), np.exp(-4 * lower)]
    weights = [count * kind * (group == g) for kind in kinds for g in (0, 1)]
    sums = np.array([np.sum(weight * term, axis=-1) for weight in weights for term in terms])
    return np.concatenate([sums, sums**2])


def largest_z_score(name, plain):
    rng = np.random.default_rng(0)
    units = np.array([plain(rng)[0] for _ in range(PLAIN_RUNS)])
    samples = statistics(*np.moveaxis(units, -1, 0), 1), statistics(*columns(simulated(name)))
    error = np.sqrt(sum(sample.var(1) / sample.shape[1] for sample in samples))
    return np.max(np.abs(samples[0].mean(1) - samples[1].mean(1)) / (error + 1e-9))


def test_every_scheme_has_a_case():
    """Records and ranked sets do not censor units, and have `test_sampling_schemes.py`."""
    kinds = {case.scheme.kind for case in CASES.values()}
    assert kinds | {"records", "ranked-set"} == schemes.SCHEMES.keys()


@every_case
def test_simulator_matches_a_plain_life_test(name):
    assert largest_z_score(name, CASES[name].plain) < 4


def test_the_comparison_sees_one_removal_moved_by_one_failure():
    assert largest_z_score("progressive", lambda rng: progressive(rng, [2, 0, 2, 1, 1])) > 6


@every_case
def test_neither_padding_nor_float32_changes_the_data(name):
    scheme = CASES[name].scheme
    single = simulate(scheme, law_for(scheme, np.float32), 20)
    assert {x.dtype for x in jax.tree.leaves(single)} <= {np.dtype("float32"), np.dtype("int32")}
    for i in range(20):
        found, expected = (
            jax.tree.map(lambda x, i=i: np.asarray(x)[i], data).to_dict()
            for data in (single, simulated(name))
        )
        assert_array_equal(found["count"], expected["count"])
        assert_array_equal(found.get("group"), expected.get("group"))
        for end in ("lower", "upper"):
            assert_allclose(found[end], expected[end], rtol=1e-4)


@every_case
def test_rows_are_harmless_and_censoring_is_within_its_limit(name):
    data = simulated(name)
    for rows in row_blocks(data):
        assert ((rows.time > 0) & (rows.time < 20) & (rows.count >= 0)).all()
    assert (data.interval.time < data.interval.upper).all()
    lower, upper, group, count = columns(data)
    most = max(np.sum(count * (lower < upper) * (group == g), axis=1).max() for g in (0, 1))
    assert most <= CASES[name].scheme.most_censored_units() <= count[0].sum()


@every_case
def test_lowers_for_cuda(name):
    scheme = CASES[name].scheme
    export = jax.export.export(simulate, platforms=["cuda"])
    assert "callback" not in export(scheme, law_for(scheme, np.float32), 20).mlir_module()


@pytest.mark.parametrize("name", CASES)
def test_observe_recovers_every_unit_from_the_record(name):
    rng = np.random.default_rng(1)
    for _ in range(30):
        rows, record = CASES[name].plain(rng)
        *found, count = columns(CASES[name].scheme.observe(*record))
        assert sorted(map(tuple, np.repeat(found, count.astype(int), axis=1).T)) == sorted(rows)


def test_progressive_removal_at_the_end_is_type2():
    scheme = schemes.Progressive("last", n=9, failures=4)
    found = simulate(scheme.with_padded_shapes(), law_for(scheme), SIMULATED_RUNS)
    expected = statistics(*columns(simulated("type2")))
    assert_allclose(statistics(*columns(found)), expected, rtol=1e-12)


@pytest.mark.parametrize(
    "scheme",
    [
        schemes.TypeI(9, 1e30),
        schemes.HybridTypeI(9, 4, 1e30),
        schemes.HybridTypeII(9, 4, 1e30),
        schemes.ProgressiveHybrid(SPARSE_PLAN, 1e30),
        schemes.Inspection(12, [0.5, 10, 1e30]),
        schemes.ProgressiveTypeI(12, [0.5, 10, 1e30], [2, 2]),
        schemes.StoppingRule(9, "max(x[4], 1e30)"),
    ],
    ids=lambda scheme: scheme.kind,
)
def test_a_time_that_no_unit_reaches_stays_out_of_the_data(scheme):
    data = simulate(scheme, law_for(scheme, np.float32), 20)
    assert max(np.max(leaf, initial=0) for leaf in jax.tree.leaves(data)) < 20


def test_nearby_settings_share_a_program():
    def signature(scheme):
        leaves, structure = jax.tree.flatten(scheme.with_padded_shapes())
        return structure, [np.shape(leaf) for leaf in leaves]

    for name, other in {
        "type1": schemes.TypeI(15, 3.0),
        "type2": schemes.TypeII(80, 17),
        "hybrid-type1": schemes.HybridTypeI(80, 17, 2.0),
        "hybrid-type2": schemes.HybridTypeII(20, 17, 2.0),
        "progressive-hybrid": schemes.ProgressiveHybrid("last", 2.0, n=40, failures=20),
        "first-failure": schemes.FirstFailure("0*12", 5),
        "binomial": schemes.BinomialRemovals(30, 15, 0.8),
        "inspection": schemes.Inspection(20, [1, 2], removal_shares=[0.5]),
        "joint-progressive": schemes.JointProgressive([10, 10], "even", failures=12),
        "progressive-type1": schemes.ProgressiveTypeI(20, [1, 2], removal_shares=[0.5]),
        "one-shot": schemes.OneShot(20, [1, 2, 3]),
        "middle": schemes.Middle(20, 1, 2),
        "balanced-joint": schemes.BalancedJointProgressive(30, "even", failures=12),
        "unified-hybrid": schemes.UnifiedHybrid(20, 10, 15, 1.0, 2.0),
        "rule-binomial": schemes.StoppingRule(
            20, "max(x[r], T)", removals="binomial(0.8)", adapt_at=2, r=17, T=3
        ),
        "adaptive": schemes.AdaptiveProgressive("first", 2.0, n=40, failures=20),
    }.items():
        assert signature(CASES[name].scheme) == signature(other)


@pytest.mark.parametrize(
    ("removals", "plan"),
    [
        ("first", [6, 0, 0, 0]),
        ("middle", [0, 6, 0, 0]),
        ("last", [0, 0, 0, 6]),
        ("even", [1, 2, 1, 2]),
        ("3*2, 0, 0", [3, 3, 0, 0]),
    ],
)
def test_removals_as_text(removals, plan):
    assert schemes.Progressive(removals, n=10, failures=4).removals.tolist() == plan


def test_a_share_of_survivors_is_rounded_down_from_its_exact_value():
    data = schemes.Inspection(100, [1, 2], removal_shares=[0.29]).observe([0, 1])
    assert data.right.count.tolist() == [29, 70]


def test_a_hybrid_test_may_end_with_no_failure():
    for scheme in (schemes.HybridTypeI(6, 3, 2.0), schemes.ProgressiveHybrid([2, 0, 1], 2.0)):
        assert_array_equal(columns(scheme.observe([])), [[2], [np.inf], [0], [6]])


JOINT_PROGRESSIVE = schemes.JointProgressive([2, 3], [2, 1])
JOINT = schemes.JointTypeII([2, 4], 3)
KEY = jax.random.key(0)


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda: schemes.Complete(0), "n must be a whole number"),
        (lambda: schemes.Complete(3).observe([1, 2]), "3 failures, but 2 times"),
        (lambda: schemes.Complete(2).observe([1, -2]), "row 2: the time is negative"),
        (lambda: schemes.Complete(2).observe([0, 2]), "failure time is zero"),
        (lambda: schemes.Complete(2).simulate(KEY, bsjax.Exponential([1, 2])), "use jax.vmap"),
        (lambda: schemes.TypeI(3, -1), "threshold must be a positive"),
        (lambda: schemes.TypeI(3, 2).observe([1, 3]), "after the test's end"),
        (lambda: schemes.TypeI(1, 2).observe([1, 2]), "only 1 units"),
        (lambda: schemes.TypeII(3, 4), "failures must be a whole number from 1 to 3"),
        (lambda: schemes.RandomCensoring(3, 1), "censored_share must be"),
        (lambda: schemes.RandomCensoring(3, 0.5).observe([1, 2], [1, 0]), "3 units, but 2 times"),
        (lambda: schemes.Progressive([1, 2], n=6), "do not add up"),
        (lambda: schemes.Progressive([1, -2]), "whole number of units"),
        (lambda: schemes.Progressive("even"), "needs n and the number of failures"),
        (lambda: schemes.Progressive("5x6"), "cannot read removals"),
        (lambda: schemes.Progressive([1, 2]).observe([2, 1]), "must be in order"),
        (lambda: schemes.HybridTypeI(5, 2, 9).observe([1, 2, 3]), "ends at failure 2"),
        (lambda: schemes.HybridTypeI(5, 2, 2).observe([1, 3]), "after the test's end, 2"),
        (lambda: schemes.HybridTypeII(5, 2, 2).observe([1]), "at least 2 failures"),
        (lambda: schemes.HybridTypeII(5, 2, 2).observe([1, 3, 4]), "after the test's end, 3"),
        (lambda: schemes.ProgressiveHybrid([1, 1], 2).observe([1, 3]), "after the test's end"),
        (lambda: schemes.FirstFailure([1, 1], 0), "set_size must be a whole number"),
        (lambda: schemes.FirstFailure([1, 1], 3, n=12), "do not add up"),
        (lambda: schemes.BinomialRemovals(5, 2, 1.5), "probability must be"),
        (lambda: schemes.BinomialRemovals(5, 2, 0.5).observe([1, 2], [1, 1]), "do not add up"),
        (lambda: schemes.Inspection(5, [2, 1]), "times must be increasing"),
        (lambda: schemes.Inspection(5, [0, 1]), "each of times must be a positive"),
        (lambda: schemes.Inspection(5, [1, 2], [1, 1]), "each inspection but the last"),
        (lambda: schemes.Inspection(5, [1, 2], [6]), "add up to 6 units"),
        (lambda: schemes.Inspection(5, [1, 2], removal_shares=[25]), "below 1"),
        (lambda: schemes.Inspection(5, [1, 2], [1], removal_shares=[0.5]), "not both"),
        (lambda: schemes.Inspection(5, [1, 2]).observe([1]), "2 inspections, but 1 counts"),
        (lambda: schemes.Inspection(5, [1, 2], [2]).observe([1, 3]), "only 2 units were on test"),
        (lambda: JOINT_PROGRESSIVE.observe([1, 2], [1, 2], [3, 0]), "only 2 units leave"),
        (lambda: JOINT_PROGRESSIVE.observe([1, 2], [1, 2], [1, 1]), "group 1 has 2 units"),
        (lambda: schemes.ProgressiveTypeI(5, [1, 2]).observe([3]), "after the test's end, 2"),
        (lambda: schemes.ProgressiveTypeI(3, [1, 2], [2]).observe([1, 2]), "only 0 units were"),
        (lambda: schemes.OneShot(5, [1, 2]).observe([1, 6]), "only 5 units were opened"),
        (lambda: schemes.OneShot(5, [1, 2]).observe([1]), "2 times, but 1 counts"),
        (lambda: schemes.Middle(2, 0, 1), "mean_start must be a positive"),
        (lambda: schemes.Middle(2, 1, 1).observe([1], [2]), "2 units, but 1 were given"),
        (lambda: schemes.Middle(1, 1, 1).observe([1], [np.inf]), "every unit fails"),
        (lambda: schemes.BalancedJointProgressive(8, [2, 0]), "add a last entry of 3"),
        (lambda: schemes.BalancedJointProgressive(3, [2, 0]), "do not add up"),
        (lambda: schemes.MultiplyTypeII(5, [3, 2]), "ranks must be increasing"),
        (lambda: schemes.JointTypeII([2, 4]), "either failures or ranks"),
        (lambda: JOINT.observe([1, 2, 3], [1, 1, 1]), "group 1 has 2 units, but 3 failures"),
        (lambda: JOINT.observe([1, 2, 3], [1, 2, 3]), "the group '3' is not one of"),
        (lambda: JOINT.simulate(KEY, bsjax.Exponential([1, 2, 3])), "two laws"),
        (lambda: JOINT.simulate(KEY, bsjax.Exponential), "two laws"),
        (lambda: CASES["joint"].scheme.observe([1, 2, 3, 4], [1, 2, 1, 2]), "give missed"),
    ],
)
def test_mistakes_are_named(mistake, cause):
    with pytest.raises(bsjax.DataError, match=cause):
        mistake()


def test_a_users_settings_may_have_any_ordinary_name():
    class Batches(schemes.Scheme):
        n: tuple = schemes.static()
        groups: int = schemes.static()
        rows: int = schemes.static()
        padded: float
        exposure: float

        def simulate(self, key, law):
            return bsjax.Lifetimes.from_events(law.sample(key, sum(self.n)))

    scheme = Batches((2, 3), 2, 5, 1.0, 1.0)
    assert scheme.with_padded_shapes(40) is scheme.simplest_equivalent() is scheme
    assert not scheme.simulation_traits().groups
    assert scheme.most_censored_units() == 5


NAMED = {
    "complete": "complete",
    "type2": "type2",
    "progressive": "progressive",
    "joint-type2": "joint-type2",
    "joint-progressive": "joint-progressive",
    "multiply-type2": "multiply-type2",
    "balanced-joint-progressive": "balanced-joint-progressive",
    "one-shot": "one-shot",
    "random": "random",
    "middle": "middle(mean_start=1, mean_length=1)",
    "binomial-removals": "binomial-removals(probability=0.3)",
    "inspection": f"inspection(times={list(map(float, INSPECTIONS))})",
    "progressive-type1": f"progressive-type1(times={list(map(float, INSPECTIONS))})",
}


@pytest.mark.parametrize("kind", NAMED)
def test_a_scheme_is_recovered_from_its_name_and_a_plain_test(kind):
    rng = np.random.default_rng(2)
    for case in (case for case in CASES.values() if case.scheme.kind == kind):
        for _ in range(10):
            data = case.scheme.observe(*case.plain(rng)[1])
            named = under_scheme(data, NAMED[kind])
            assert_allclose(columns(named), columns(data))
            assert type(stated_test(named)) is type(case.scheme)
