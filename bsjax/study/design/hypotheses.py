"""A spec's [[test]] tables, made into arms that run as those of methods do."""

from typing import Any

import jax

from bsjax.errors import DataError, unknown
from bsjax.errors.arguments import number_between
from bsjax.families.law import Law
from bsjax.methods.summary import blank_request
from bsjax.methods.tests.method import Hypothesis, MethodOfTesting
from bsjax.methods.tests.own import OwnTest
from bsjax.methods.tests.registry import make_test
from bsjax.models.covariate_names import full_use
from bsjax.models.ties.groups import joint
from bsjax.runtime.programs import seed_key
from bsjax.schemes.base import Scheme
from bsjax.study.design.arms import Arm, families_identity, take_model
from bsjax.study.design.factors import take
from bsjax.study.design.identity import digest
from bsjax.study.design.spec import Spec
from bsjax.study.design.truth import Truth

SIZE_COLUMN = "nominal_size"
"""Only the rows of tests have it in summary.csv."""
_KEYS = ("kind", "null", "size", "resamples", "family", "fix", "share", "initial", "regress")


def make_test_arm(
    settings: dict[str, Any], spec: Spec, truth: Truth, law: Law, scheme: Scheme
) -> Arm:
    """The arm of one test. It sees all groups at once, and gives one p-value for them."""
    if misnamed := [key for key in settings if key not in _KEYS]:
        raise unknown("key", misnamed[0], _KEYS)
    kind, null = take(settings, "kind"), settings.pop("null", None)
    size = number_between("size", settings.pop("size", 0.05), 0, 1)
    method: MethodOfTesting
    if callable(kind) and settings:
        raise DataError(f"your own test takes no key {next(iter(settings))}.")
    fitted = take_model(settings, spec, truth, law, scheme)
    model = joint(fitted.model)
    if callable(kind):
        method = OwnTest.of(kind, jax.eval_shape(lambda: scheme.simulate(seed_key(0), law)), size)
        text, code = str(null or "null"), method.function.trace.digest
    else:
        use, resamples = full_use(model, spec.use), settings.get("resamples")
        method = make_test(kind, model, null=null, use=use, size=size, resamples=resamples)
        text, code = null or f"the law is {model.name}", method.name
    labels = fitted.labels | {SIZE_COLUMN: size}
    if method.resamples:
        labels["resamples"] = method.resamples
    families = families_identity(model.outline.families)
    return Arm(
        labels | {"method": method.label, "prior": ""},
        digest(["test", code, text, size, method.resamples, families, *fitted.described]),
        model,
        method,
        blank_request(spec.level, None, None),
        (Hypothesis(text),),
    )
