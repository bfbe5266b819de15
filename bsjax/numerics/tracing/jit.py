"""`jax.jit` with the compiler options that bsjax's results depend on."""

import functools
from collections.abc import Callable, Iterable
from typing import Any, TypeVar, cast

import jax

from bsjax.errors.arguments import is_traced

Function = TypeVar("Function", bound=Callable[..., Any])
Options = tuple[tuple[str, str | int], ...]

SAFE_OPTIONS: Options = (("xla_cpu_experimental_ynn_fusion_type", ""),)
"""With XLA's YNNPACK kernels, jaxlib 0.10.2 gets some batched sums wrong (JAX issue 39103)."""


@functools.cache
def _xla_knows(name: str, value: Any) -> bool:
    try:
        jax.jit(lambda: None).lower().compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


def cpu_options(options: Iterable[tuple[str, str | int]]) -> dict[str, Any]:
    """Those of `options` that this version of XLA has. Other backends get none."""
    on_cpu = jax.default_backend() == "cpu"
    return {name: value for name, value in options if on_cpu and _xla_knows(name, value)}


def is_inside_transformation(*arguments: object) -> bool:
    # While a program is being traced, even a constant becomes a tracer.
    return is_traced(jax.device_put(False), arguments)


def safe_jit(function: Function, static_argnums: int | tuple[int, ...] = ()) -> Function:
    """`jax.jit` with `SAFE_OPTIONS`. Inside another program, that program's options apply."""
    nested = jax.jit(function, static_argnums=static_argnums)

    @functools.cache
    def outermost() -> Callable[..., Any]:
        options = cpu_options(SAFE_OPTIONS)
        return jax.jit(function, static_argnums=static_argnums, compiler_options=options)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return (nested if is_inside_transformation(arguments) else outermost())(*arguments)

    return cast(Function, call)
