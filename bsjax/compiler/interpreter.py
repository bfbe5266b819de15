"""Walking a jaxpr, and applying each primitive's rule."""

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
from jax import Array
from jax.core import AbstractValue
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var

from bsjax.compiler.graph import Graph, UnsupportedError
from bsjax.compiler.machine import ArrayType
from bsjax.compiler.rules import RULES, Site, dtype_of, plain_array, rule
from bsjax.compiler.tensor import Tensor
from bsjax.numerics.tracing.opaque import DEFINITIONS


def _constant(graph: Graph, value: object, aval: AbstractValue) -> Tensor:
    return Tensor.of(graph, plain_array(value), dtype_of(aval))


def evaluate(
    graph: Graph, program: Jaxpr | ClosedJaxpr, arguments: Sequence[Tensor]
) -> list[Tensor]:
    """Add a jaxpr's operations to the graph, and return its results."""
    jaxpr = program.jaxpr if isinstance(program, ClosedJaxpr) else program
    constants = getattr(program, "consts", ())
    values = dict(zip(jaxpr.invars, arguments, strict=True))
    for variable, value in zip(jaxpr.constvars, constants, strict=True):
        values[variable] = _constant(graph, value, variable.aval)

    def read(atom: Var | Literal) -> Tensor:
        return _constant(graph, atom.val, atom.aval) if isinstance(atom, Literal) else values[atom]

    for equation in _needed(jaxpr):
        results = _applied(graph, equation, list(map(read, equation.invars)))
        if isinstance(results, Tensor):
            results = [results]
        values.update(zip(equation.outvars, results, strict=True))
    return list(map(read, jaxpr.outvars))


def _applied(graph: Graph, equation: JaxprEqn, operands: list[Tensor]) -> Tensor | list[Tensor]:
    primitive = equation.primitive
    if primitive.name in RULES:
        return RULES[primitive.name](Site(graph, equation.outvars), operands, equation.params)
    if primitive in DEFINITIONS:
        return elementwise(DEFINITIONS[primitive], *operands)
    if primitive.name == "call_hi_primitive":
        # JAX defines a high-level primitive in terms of others, so expand it.
        expanded = jax.make_jaxpr(functools.partial(primitive.to_lojax, **equation.params))
        return evaluate(graph, expanded(*(atom.aval for atom in equation.invars)), operands)
    raise UnsupportedError(f"the primitive {primitive.name}")


def _needed(jaxpr: Jaxpr) -> list[JaxprEqn]:
    """The equations on which the results depend. Differentiation leaves many unused ones."""
    if jaxpr.effects:
        raise UnsupportedError("a side effect")
    wanted, equations = set(map(id, jaxpr.outvars)), []
    for equation in reversed(jaxpr.eqns):
        if not wanted.isdisjoint(map(id, equation.outvars)):
            wanted.update(map(id, equation.invars))
            equations.append(equation)
    return equations[::-1]


@functools.cache
def _program(
    function: Callable[..., object], types: tuple[ArrayType, ...], *static: Hashable
) -> ClosedJaxpr:
    # With 64 bits only if an operand has them, indices and constants get the widths that they would
    # have in the caller's own program.
    with jax.enable_x64(any(dtype.itemsize == 8 for _, dtype in types)):
        arguments = (jax.ShapeDtypeStruct(*each) for each in types)
        return jax.make_jaxpr(lambda *arrays: function(*static, *arrays))(*arguments)


def in_jax(
    function: Callable[..., object], operands: Sequence[Tensor], *static: Hashable
) -> list[Tensor]:
    """`function(*static, *operands)`, for a rule that is written in JAX's own operations."""
    types = tuple((x.shape, x.dtype) for x in operands)
    return evaluate(operands[0].graph, _program(function, types, *static), operands)


def elementwise(function: Callable[[Array], Array], x: Tensor) -> Tensor:
    """A JAX function of one number, applied to each element. It is traced once for all shapes."""
    return evaluate(x.graph, _program(function, (((), x.dtype),)), [x])[0].broadcast(x.shape)


_PLACEMENT = (
    *("in_shardings", "out_shardings", "in_layouts", "out_layouts", "ctx_mesh", "donated_invars"),
    *("name", "inline", "keep_unused", "compiler_options_kvs"),
)


@rule("jit", ignoring=_PLACEMENT)
@rule("eval_jaxpr")
@rule("bsjax_bounded", ignoring=("levels",))
@rule("remat2", ignoring=("prevent_cse", "differentiated", "policy"))
def _call(
    site: Site,
    *operands: Tensor,
    jaxpr: Jaxpr | ClosedJaxpr | None = None,
    call_jaxpr: Jaxpr | ClosedJaxpr | None = None,
) -> list[Tensor]:
    """Inline a called program. Which of the two parameters holds it depends on JAX's version."""
    body = jaxpr or call_jaxpr
    assert body is not None
    return evaluate(site.graph, body, operands)


@rule("closed_call")
@rule("custom_jvp_call", ignoring=("jvp_jaxpr_fun", "num_consts", "symbolic_zeros"))
@rule(
    "custom_vjp_call",
    ignoring=("fwd_jaxpr_thunk", "bwd", "out_trees", "num_consts", "symbolic_zeros"),
)
def _call_for_value(site: Site, *operands: Tensor, call_jaxpr: ClosedJaxpr) -> list[Tensor]:
    """Inline a function with a custom derivative. JAX has already applied that rule."""
    return evaluate(site.graph, call_jaxpr, operands)


@rule("custom_linear_solve")
def _solve(site: Site, *operands: Tensor, const_lengths: Any, jaxprs: Any) -> list[Tensor]:
    """Inline the `solve` program.

    The others serve only derivatives. JAX keeps their types private.
    """
    first = const_lengths.matvec + const_lengths.vecmat
    constants = operands[first : first + const_lengths.solve]
    return evaluate(site.graph, jaxprs.solve, [*constants, *operands[sum(const_lengths) :]])
