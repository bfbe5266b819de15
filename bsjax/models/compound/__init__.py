"""Models whose law is made of other laws: a cure fraction, a threshold, causes, a mixture."""

from bsjax.models.compound.base import Compound
from bsjax.models.compound.competing_risks import Competing
from bsjax.models.compound.cure_fraction import Cure
from bsjax.models.compound.subpopulations import Mixture
from bsjax.models.compound.threshold import Shifted
from bsjax.models.compound.zero_inflation import ZeroInflated

COMPOUNDS: dict[str, type[Compound]] = {
    "shifted": Shifted,
    "cure": Cure,
    "mixture": Mixture,
    "competing": Competing,
    "zero-inflated": ZeroInflated,
}
