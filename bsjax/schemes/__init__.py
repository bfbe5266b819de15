"""Censoring schemes. Each simulates lifetimes from a law, and checks those of a real test."""

from bsjax.numerics.tracing.pytree import static
from bsjax.schemes.balanced_joint import BalancedJointProgressive
from bsjax.schemes.base import Scheme
from bsjax.schemes.binomial import BinomialRemovals
from bsjax.schemes.hybrid import HybridTypeI, HybridTypeII, ProgressiveHybrid
from bsjax.schemes.inspection import Inspection
from bsjax.schemes.joint_progressive import JointProgressive
from bsjax.schemes.middle import Middle
from bsjax.schemes.multiply import JointTypeII, MultiplyTypeII
from bsjax.schemes.named_rules import (
    GeneralizedHybridTypeI,
    GeneralizedHybridTypeII,
    GeneralizedProgressiveHybrid,
    ImprovedAdaptiveProgressive,
    UnifiedHybrid,
)
from bsjax.schemes.one_shot import OneShot
from bsjax.schemes.progressive import AdaptiveProgressive, FirstFailure, Progressive
from bsjax.schemes.progressive_type1 import ProgressiveTypeI
from bsjax.schemes.random_censoring import Mislabelled, RandomCensoring
from bsjax.schemes.ranked_set import RankedSet
from bsjax.schemes.record_values import Records
from bsjax.schemes.simple import Complete, TypeI, TypeII
from bsjax.schemes.stopping_rule import StoppingRule

__all__ = [
    "AdaptiveProgressive",
    "BalancedJointProgressive",
    "BinomialRemovals",
    "Complete",
    "FirstFailure",
    "GeneralizedHybridTypeI",
    "GeneralizedHybridTypeII",
    "GeneralizedProgressiveHybrid",
    "HybridTypeI",
    "HybridTypeII",
    "ImprovedAdaptiveProgressive",
    "Inspection",
    "JointProgressive",
    "JointTypeII",
    "Middle",
    "Mislabelled",
    "MultiplyTypeII",
    "OneShot",
    "Progressive",
    "ProgressiveHybrid",
    "ProgressiveTypeI",
    "RandomCensoring",
    "RankedSet",
    "Records",
    "Scheme",
    "StoppingRule",
    "TypeI",
    "TypeII",
    "UnifiedHybrid",
    "static",
]

SCHEMES: dict[str, type[Scheme]] = {
    scheme.kind: scheme
    for scheme in (
        Complete,
        TypeI,
        TypeII,
        HybridTypeI,
        HybridTypeII,
        RandomCensoring,
        Mislabelled,
        Progressive,
        AdaptiveProgressive,
        ProgressiveHybrid,
        FirstFailure,
        BinomialRemovals,
        Inspection,
        ProgressiveTypeI,
        OneShot,
        Middle,
        MultiplyTypeII,
        JointTypeII,
        JointProgressive,
        BalancedJointProgressive,
        Records,
        RankedSet,
        StoppingRule,
        GeneralizedHybridTypeI,
        GeneralizedHybridTypeII,
        UnifiedHybrid,
        GeneralizedProgressiveHybrid,
        ImprovedAdaptiveProgressive,
    )
}
