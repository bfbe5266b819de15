"""The keys from which a built-in scheme can be built again, and the scheme's text.

Most keys are the attributes of the same name. Removals and stopping rules are held in the forms
that a simulation needs, and are turned back here.
"""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from bsjax.schemes import SCHEMES
from bsjax.schemes.balanced_joint import BalancedJointProgressive
from bsjax.schemes.base import Scheme
from bsjax.schemes.inspection import FixedTimeRemovals
from bsjax.schemes.multiply import JointTypeII
from bsjax.schemes.progressive import FirstFailure, plan_text, removals_of_sets
from bsjax.schemes.simulation import pad
from bsjax.schemes.stopping_rule import StoppingRule
from bsjax.schemes.stopping_times import AtFailure, AtTime, Stop
from bsjax.schemes.text import Keys


def _stop_text(stop: Stop) -> str:
    if isinstance(stop, AtTime):
        return repr(float(stop.time))
    if isinstance(stop, AtFailure):
        return f"x[{stop.rank}]"
    function = "min" if stop.earlier else "max"
    return f"{function}({_stop_text(stop.first)}, {_stop_text(stop.second)})"


def _rule_keys(rule: StoppingRule) -> Keys:
    n, failures = int(rule.sizes.sum()), rule.failures
    keys: Keys = {"sizes": rule.sizes, "groups": rule.groups} if rule.groups else {"n": n}
    keys["stop"] = _stop_text(rule.stop)
    if rule.random_plan is not None:
        keys |= {"removals": rule.random_plan.law.text, "failures": failures}
    elif rule.removals is not None and (failures < n or rule.adapt_at is not None):
        early = pad(rule.removals[: failures - 1], failures - 1)
        keys["removals"] = plan_text(np.append(early, n - failures - early.sum()))
    if rule.adapt_at is not None:
        keys["adapt_at"] = rule.adapt_at
    if rule.set_size > 1:
        keys["set_size"] = rule.set_size
    return keys


def _fixed_time_keys(scheme: FixedTimeRemovals) -> Keys:
    keys: Keys = {"n": scheme.n, "times": scheme.times}
    if scheme.random_removals is not None:
        keys["removals"] = scheme.random_removals.text
    elif scheme.removals.any():
        keys["removals"] = scheme.removals[:-1]
    elif scheme.removal_shares[:-1].any():
        keys["removal_shares"] = scheme.removal_shares[:-1]
    return keys


def keys_of(scheme: Scheme) -> tuple[type[Scheme], Keys]:
    """The kind and keys of a built-in scheme. A named stopping rule is given as a formula."""
    if isinstance(scheme, StoppingRule):
        return StoppingRule, _rule_keys(scheme)
    kind = next(base for base in type(scheme).__mro__ if base in SCHEMES.values())
    if isinstance(scheme, FixedTimeRemovals):
        return kind, _fixed_time_keys(scheme)
    takes = inspect.signature(kind).parameters
    keys = {name: getattr(scheme, name) for name in takes if hasattr(scheme, name)}
    if isinstance(scheme, BalancedJointProgressive):
        keys["n"] = scheme.sizes[0]
    if isinstance(scheme, FirstFailure):
        keys |= {"n": scheme.n // scheme.set_size, "removals": removals_of_sets(scheme)}
    if isinstance(scheme, JointTypeII) and scheme.ranks[-1] == len(scheme.ranks):
        keys["failures"] = len(keys.pop("ranks"))
    if random_plan := getattr(scheme, "random_plan", None):
        keys["removals"] = random_plan.law.text
    elif "removals" in keys:
        keys["removals"] = plan_text(keys["removals"][: keys["failures"]])
    return kind, keys


def scheme_text(kind: type[Scheme], keys: Mapping[str, Any]) -> str:
    """The text that `read_scheme` reads as this kind with these keys."""
    arguments = (f"{name}={np.asarray(value).tolist()!r}" for name, value in keys.items())
    return f"{kind.kind}({', '.join(arguments)})"
