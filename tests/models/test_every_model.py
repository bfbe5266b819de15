"""One table of checks over all models. A model is tested by being listed in `MODELS`."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bsjax
from bsjax.data.lifetimes import map_times
from bsjax.models.base import Model, constrained, unconstrained
from bsjax.models.build import model_of_data
from bsjax.models.compound import COMPOUNDS
from bsjax.models.objectives.likelihood import Likelihood, unchecked_log_likelihood
from bsjax.models.parts import part_model, part_suffixes, split
from bsjax.priors.defaults import Default

RANDOM = np.random.default_rng(3)
TIME, EVENT = RANDOM.weibull(1.5, 24) * 5, np.arange(24) % 4 > 0
COLUMNS = {
    "group": {"group": np.arange(24) % 2},
    "cause": {"cause": np.where(EVENT, np.arange(24) % 3 > 0, None)},
    "component": {"component": np.where(EVENT, np.arange(24) % 3 > 0, None)},
    "covariates": {"covariates": {"x": RANDOM.uniform(1, 2, 24), "lot": list("abc") * 8}},
}
MODELS = {
    "plain": ("weibull", [], {}),
    "fixed": ("weibull", [], {"fix": {"shape": 2}}),
    "fixed scale": ("weibull", [], {"fix": {"scale": 2}}),
    "separate": ("weibull", ["group"], {}),
    "shared": ("weibull", ["group"], {"share": "shape"}),
    "regression": ("weibull", ["covariates"], {"covariates": ["x:log", "lot"]}),
    "regression without a time scale": ("lindley", ["covariates"], {"covariates": ["x"]}),
    "two parameters": ("weibull", ["covariates"], {"regress": ["scale ~ x", "shape ~ lot"]}),
    "a rate": ("weibull-rate", ["covariates"], {"regress": "shape ~ x"}),
    "hazard": ("weibull", ["covariates"], {"regress": "hazard ~ x * lot"}),
    "a share": ("cure(weibull)", ["covariates"], {"regress": ["time ~ x", "cured ~ lot"]}),
    "steps by group": ("weibull", ["group"], {"steps": ["0=0:0, 3:1", "1=0:1, 2:2, 4:3"]}),
    "steps": ("weibull", [], {"steps": "0:0, 3:1"}),
    "cure": ("cure(weibull)", [], {}),
    "zero-inflated": ("zero-inflated(weibull)", [], {}),
    "shifted": ("shifted(weibull)", [], {}),
    "mixture": ("mixture(weibull,weibull)", [], {}),
    "competing": ("competing(weibull)", ["cause"], {}),
    "unrecorded causes": ("competing(weibull,weibull)", [], {}),
    "seen components": ("mixture(weibull,weibull)", ["component"], {}),
    "common shape": ("competing(weibull)", ["cause"], {"share": "shape"}),
    "all at once": (
        "cure(competing(weibull))",
        ["cause", "group", "covariates"],
        {"covariates": ["x"], "share": "cured", "fix": {"shape[True]": 1.5}},
    ),
}


@pytest.fixture(params=MODELS, scope="module")
def case(request):
    family, columns, ties = MODELS[request.param]
    given = {key: value for name in columns for key, value in COLUMNS[name].items()}
    data = bsjax.Lifetimes.from_events(TIME, EVENT, **given)
    return model_of_data(family, data, **{"covariates": (), **ties})


def some_point(model):
    return -0.6 - 0.07 * np.arange(len(model.parameters))


def test_every_kind_of_model_is_listed():
    def kinds(base):
        return {base}.union(*map(kinds, base.__subclasses__()))

    built = set()
    for family, columns, ties in MODELS.values():
        given = {key: value for name in columns for key, value in COLUMNS[name].items()}
        data = bsjax.Lifetimes.from_events(TIME, EVENT, **given)
        built.add(type(model_of_data(family, data, **{"covariates": (), **ties})[0]))
    # The stand-in that names a given law's parameters lies elsewhere, and is never fitted.
    ours = [kind for kind in kinds(Model) if kind.__module__.startswith("bsjax.models.")]
    assert {kind for kind in ours if not kind.__abstractmethods__} == built
    assert set(COMPOUNDS.values()) <= built


def test_its_description_is_plain_and_its_parts_cover_the_data(case):
    model, data = case
    json.dumps(model.describe(), allow_nan=False)
    assert len(set(model.parameter_names)) == len(model.parameters)
    assert isinstance(model.check(data), list)
    assert sum(part.data.units for part in split(model, data)) == data.units
    names = {n + end for n in part_model(model).parameter_names for end in part_suffixes(model)}
    assert names == set(model.parameter_names)


def test_its_starts_hints_and_prior_have_an_entry_for_each_parameter(case):
    model, data = case
    size, hints = len(model.parameters), model.hints

    def entries(data):
        terms = model.prior_terms(constrained(model, jnp.zeros(size)), Default().terms)
        return model.starts(data, 3), hints.whitening(data), terms

    starts, whitening, terms = jax.eval_shape(entries, data)
    assert starts.shape == (3, size)
    assert whitening is None or whitening.shape[1] == size
    assert set(terms) == set(model.parameter_names)
    assert hints.interchangeable <= {parameter.key for parameter in model.parameters}


def test_its_law_gives_back_its_values_and_its_hints_are_true(case):
    model, data = case
    hints, factor = model.hints, 7.0

    @jax.jit
    def computed(x, data):
        law = constrained(model, x)
        values = [Likelihood(model, data)(law)]
        if hints.interchangeable:
            values.append(unchecked_log_likelihood(hints.ordered(law), data))
        if hints.rescalable:
            longer = map_times(data, lambda times, _: factor * times)
            rescaled = constrained(model, unconstrained(model, law.rescaled(factor)))
            jacobian = data.failures * np.log(factor)
            values.append(unchecked_log_likelihood(rescaled, longer) + jacobian)
        return unconstrained(model, law), unchecked_log_likelihood(law, data), jnp.stack(values)

    x = some_point(model) - 3 * np.array([p.key == "location" for p in model.parameters])
    back, log_likelihood, others = computed(x, data)
    np.testing.assert_allclose(back, x, rtol=1e-12)
    assert np.isfinite(log_likelihood)
    np.testing.assert_allclose(others, log_likelihood, rtol=1e-10)
