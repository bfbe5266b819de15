"""What `bsjax` exports. Importing this loads JAX and most of the package."""

# `from bsjax import ...` would ask for this very module.
import bsjax.datasets as datasets
import bsjax.families as families
import bsjax.models as models
import bsjax.priors as priors
import bsjax.quantities as quantities
import bsjax.schemes as schemes
from bsjax.api.censoring import censor
from bsjax.api.fitting import fit, load
from bsjax.api.laws import plot_laws, tabulate_laws
from bsjax.api.method_comparison import compare_methods
from bsjax.api.ranking import compare
from bsjax.api.result import Fit
from bsjax.checks.goodness import goodness_of_fit
from bsjax.checks.nesting import likelihood_ratio
from bsjax.checks.restrictions import hypothesis_test
from bsjax.data.lifetimes import Lifetimes
from bsjax.empirical.nonparametric import nonparametric
from bsjax.errors import DataError, NoEstimateError
from bsjax.errors.status import Caution, Status
from bsjax.families import (
    BirnbaumSaunders,
    Exponential,
    ExponentiatedExponential,
    Family,
    Gamma,
    GeneralizedBirnbaumSaunders,
    InverseGaussian,
    LogLogistic,
    LogNormal,
    Weibull,
    WeibullRate,
)
from bsjax.information import cox_snell_bias, expected_information, observed_information
from bsjax.io import read
from bsjax.models.objectives.pointwise import log_likelihood, pointwise_log_likelihood
from bsjax.pure.approximations import lindley, tierney_kadane
from bsjax.pure.density import posterior_density
from bsjax.pure.maximum_likelihood import mle
from bsjax.pure.quadrature import quadrature
from bsjax.pure.sampling import sample
from bsjax.runtime.batched import batched

__all__ = [
    "BirnbaumSaunders",
    "Caution",
    "DataError",
    "Exponential",
    "ExponentiatedExponential",
    "Family",
    "Fit",
    "Gamma",
    "GeneralizedBirnbaumSaunders",
    "InverseGaussian",
    "Lifetimes",
    "LogLogistic",
    "LogNormal",
    "NoEstimateError",
    "Status",
    "Weibull",
    "WeibullRate",
    "batched",
    "censor",
    "compare",
    "compare_methods",
    "cox_snell_bias",
    "datasets",
    "expected_information",
    "families",
    "fit",
    "goodness_of_fit",
    "hypothesis_test",
    "likelihood_ratio",
    "lindley",
    "load",
    "log_likelihood",
    "mle",
    "models",
    "nonparametric",
    "observed_information",
    "plot_laws",
    "pointwise_log_likelihood",
    "posterior_density",
    "priors",
    "quadrature",
    "quantities",
    "read",
    "sample",
    "schemes",
    "tabulate_laws",
    "tierney_kadane",
]
