"""The tests that a spec can name."""

from collections.abc import Mapping

from bsjax.errors import DataError, unknown
from bsjax.errors.arguments import plain_name, whole_number
from bsjax.methods.tests.method import STUDY_RESAMPLES, MethodOfTesting
from bsjax.methods.tests.of_fit import AndersonDarling, CramerVonMises, KolmogorovSmirnov
from bsjax.methods.tests.of_restrictions import LikelihoodRatio, RestrictionTest, Score, Wald
from bsjax.methods.tests.restriction import Restriction
from bsjax.models.base import Model

TESTS: dict[str, type[MethodOfTesting]] = {
    test.name: test
    for test in (LikelihoodRatio, Wald, Score, KolmogorovSmirnov, CramerVonMises, AndersonDarling)
}


def make_test(
    kind: object,
    model: Model,
    *,
    null: object,
    use: Mapping[str, float],
    size: float,
    resamples: int | None,
) -> MethodOfTesting:
    """The named test. Without `resamples`, it takes a bootstrap only if it needs one."""
    if not isinstance(kind, str) or plain_name(kind) not in TESTS:
        raise unknown("kind", kind, TESTS)
    of_kind = TESTS[plain_name(kind)]
    if resamples is not None:
        resamples = whole_number("resamples", resamples, 19, 10**6)
    test: MethodOfTesting
    if issubclass(of_kind, RestrictionTest):
        if null is None:
            raise DataError(f'the {kind} test needs a null, as in null = "shape = 1".')
        restriction = Restriction.parse(null, model, use)
        default = STUDY_RESAMPLES if restriction.is_on_boundary else 0
        test = of_kind(restriction, size=size, resamples=resamples or default)
    elif null is None:
        test = of_kind(size=size, resamples=resamples or STUDY_RESAMPLES)
    else:
        raise DataError(f"the null of the {kind} test is its family. Remove the key null.")
    test.check(model)
    if test.resamples and size * (1 + test.resamples) < 1 - 1e-9:
        raise DataError(
            f"with {test.resamples:,} resamples no p-value is as small as the size, {size:g}. "
            "Give more resamples."
        )
    return test
