"""Simulating and estimating replicates in compiled batches, sharded over the local devices."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from bsjax.data.lifetimes import Lifetimes
from bsjax.families import Family
from bsjax.methods.base import Method, Request, Summary, is_unsettled
from bsjax.methods.groups import for_each_group
from bsjax.models.censored_units import remaining_lives
from bsjax.numerics.pytree import Pytree, static
from bsjax.quantities import QuantitySet, RemainingLife
from bsjax.runtime.programs import Effort, program, seed_key
from bsjax.schemes import Scheme
from bsjax.study.design import Arm, Cell

_AXIS = "replicates"
# Numbers in flight at once: about a core's cache, or enough to fill an accelerator.
_CPU_WIDTH, _ACCELERATOR_WIDTH = 2**17, 2**25
_WORK_PER_CALL = 2**26
"""Devices wait for each other between calls, so a call should be long."""
_CALLS_IN_FLIGHT = 4


class Stream(NamedTuple):
    """What fixes a cell's data."""

    key: Array
    cell_words: Any
    scheme: Scheme
    law: Family

    @classmethod
    def of(cls, cell: Cell, seed: int, room: int = 0) -> "Stream":
        words = np.frombuffer(bytes.fromhex(cell.identity), ">u4").astype(np.uint32)
        return cls(seed_key(seed), words, cell.scheme._padded()._with_room(room), cell.law)

    def replicate(self, index: Array) -> tuple[Lifetimes, Array]:
        """One replicate's data, and a key for whatever is done with them."""
        key = functools.reduce(jax.random.fold_in, (*self.cell_words, index), self.key)
        for_data, for_method = jax.random.split(key)
        return self.scheme.simulate(for_data, self.law), for_method


class _Packed(Pytree):
    """A batch of summaries as one matrix, since each array fetched from a device has a cost."""

    matrix: Any
    structure: Any = static()
    layout: tuple[tuple[tuple[int, ...], Any], ...] = static()

    @classmethod
    def of(cls, summary: Summary) -> "_Packed":
        leaves, structure = jax.tree.flatten(summary)
        row = jnp.concatenate([leaf.astype(summary.estimate.dtype).ravel() for leaf in leaves])
        kinds = tuple((x.shape, int if x.dtype.kind in "ib" else float) for x in leaves)
        return cls(row, structure, kinds)

    def unpack(self, matrix: np.ndarray) -> Summary:
        edges = np.cumsum([math.prod(shape) for shape, _ in self.layout])[:-1]
        # With replicates along memory, the measures' sums over them are quick.
        parts = np.split(np.ascontiguousarray(matrix.T, float), edges)
        leaves = [
            np.moveaxis(part.reshape(*shape, -1), -1, 0).astype(kind, copy=False)
            for part, (shape, kind) in zip(parts, self.layout, strict=True)
        ]
        summary: Summary = jax.tree.unflatten(self.structure, leaves)
        return summary


def _unseen_truth(
    key: Array, law: Family, data: Lifetimes, request: Request, summary: Summary
) -> Array:
    """The true remaining life. Given the data, the unseen lifetimes are draws from the true law."""
    assert request.remaining_life is not None
    capacity, groups = request.remaining_life.capacity, len(data.groups) or 1
    laws = jax.tree.map(lambda p: jnp.broadcast_to(p, (groups,))[:, None], law)

    def of_group(law: Family, index: Array) -> Array:
        right = data._masked(index).right if data.groups else data.right
        return remaining_lives(jax.random.fold_in(key, 2**31 + 1 + index), law, right, capacity)[0]

    lives = jax.vmap(of_group)(laws, jnp.arange(groups, dtype=jnp.uint32))
    return (
        jnp.full_like(summary.estimate, jnp.nan).at[..., -1].set(lives if data.groups else lives[0])
    )


@program(0, 1, effort=Effort.STUDY)
def _estimate_batch(
    family: type[Family],
    mesh: Mesh,
    settings: tuple[Stream, Method, Request],
    indices: Array,
    turns: Array,
) -> _Packed:
    """Each row of `indices` is one turn of all devices. Only the first `turns` are computed."""

    def shard(settings: tuple[Stream, Method, Request], indices: Array, turns: Array) -> _Packed:
        stream, method, request = settings

        def replicate(index: Array) -> _Packed:
            data, key = stream.replicate(index)
            summary = for_each_group(lambda one: method.summarise(key, family, one, request), data)
            if request.remaining_life is not None:
                summary.details["truth"] = _unseen_truth(key, stream.law, data, request, summary)
            return _Packed.of(summary)

        @jax.jit
        def turn(indices: Array) -> _Packed:
            if len(indices) > 1:
                return jax.vmap(replicate)(indices)
            # Even over one replicate, vmap makes each loop select between old and new values.
            alone: _Packed = jax.tree.map(lambda x: x[None], replicate(indices[0]))
            return alone

        blank = turn.eval_shape(indices[0])
        matrix = jax.lax.fori_loop(
            0,
            turns,
            lambda i, matrix: matrix.at[i].set(turn(indices[i]).matrix),
            jnp.zeros((len(indices), *blank.matrix.shape), blank.matrix.dtype),
        )
        packed: _Packed = blank._replace(matrix=matrix)
        return packed

    whole, split = PartitionSpec(), PartitionSpec(None, _AXIS)
    sharded = jax.shard_map(
        shard, mesh=mesh, in_specs=(whole, split, whole), out_specs=split, check_vma=False
    )
    return sharded(settings, indices, turns)


def _power_of_two_within(limit: float, most: int) -> int:
    return min(2 ** max(0, math.floor(math.log2(limit))), most)


@functools.lru_cache(maxsize=256)
def _rows(structure: Any, shapes: tuple[Any, ...]) -> int:
    stream = jax.tree.unflatten(structure, shapes)
    return int(jax.eval_shape(lambda s: s.replicate(jnp.uint32(0))[0], stream)._size)


def padded_rows(stream: Stream) -> int:
    """The number of rows in each of the stream's data sets, padding included."""
    leaves, structure = jax.tree.flatten(stream)
    shapes = tuple(jax.ShapeDtypeStruct(np.shape(x), jax.typeof(x).dtype) for x in leaves)
    return _rows(structure, shapes)


def batch_shape(method: Method, family: type[Family], rows: int) -> tuple[int, int]:
    """How many replicates a device works on at once, and how many it takes in one call."""
    room = _CPU_WIDTH if jax.default_backend() == "cpu" else _ACCELERATOR_WIDTH
    lanes = _power_of_two_within(room / method.width(family, rows), room // 512)
    turns = _power_of_two_within(_WORK_PER_CALL / (lanes * rows * method.cost(family)), 64)
    return lanes, lanes * turns


def _run(
    stream: Stream, method: Method, arm: Arm, request: Request, indices: np.ndarray
) -> Summary:
    mesh = Mesh(jax.local_devices(), (_AXIS,))
    lanes, each = batch_shape(method, arm.family, padded_rows(stream))
    settings = jax.device_put((stream, method, request), NamedSharding(mesh, PartitionSpec()))
    # The last turn repeats replicates to keep its shape.
    turns, per_call = -(-len(indices) // (lanes * mesh.size)), each // lanes
    shape = -(-turns // per_call), per_call, lanes * mesh.size
    results: list[_Packed] = []
    for call, batch in enumerate(np.resize(indices.astype(np.uint32), shape)):
        if call >= _CALLS_IN_FLIGHT:
            results[-_CALLS_IN_FLIGHT].matrix.block_until_ready()
        wanted = np.int32(min(per_call, turns - call * per_call))
        results.append(_estimate_batch(arm.family, mesh, settings, batch, wanted))
    matrix = np.concatenate([result.matrix for result in results])
    return results[0].unpack(matrix.reshape(-1, matrix.shape[-1])[: len(indices)])


def estimate(cell: Cell, arm: Arm, seed: int, level: float, indices: np.ndarray) -> Summary:
    """The summaries of these replicates, as NumPy arrays of shape (replicates, estimates, ...).

    With groups the estimates run over each group's quantities in turn, and `status` has one entry
    for each estimate too. Unsettled replicates are run once more, by the method's refined form.
    """
    stream, wanted = Stream.of(cell, seed, arm.room), np.asarray(indices)
    method = arm.method.for_design(stream.scheme, cell.scheme._most_censored)
    request = Request.of(arm.quantities, level, arm.loss, cell.scheme._most_censored)
    summary = _run(stream, method, arm, request, wanted)
    refined = method.refined(arm.family)
    again = np.flatnonzero(is_unsettled(summary).reshape(len(wanted), -1).any(axis=1))
    if refined is not None and len(again):
        better = _run(stream, refined, arm, request, wanted[again])
        for old, new in zip(jax.tree.leaves(summary), jax.tree.leaves(better), strict=True):
            old[again] = new

    def by_estimate(values: np.ndarray) -> np.ndarray:
        return values.reshape(len(wanted), -1, *values.shape[summary.estimate.ndim :])

    status = np.broadcast_to(summary.status[..., None], summary.estimate.shape)
    flat: Summary = jax.tree.map(by_estimate, summary._replace(status=status, diagnostics={}))
    return flat


@program(1, effort=Effort.GLANCE)
def _quantities_of_groups(law: Family, groups: int, quantities: QuantitySet) -> Array:
    laws = jax.tree.map(lambda p: jnp.broadcast_to(p, (groups,)), law)
    return jax.vmap(quantities)(laws)


def estimate_names(cell: Cell, arm: Arm) -> list[str]:
    suffixes = [f"[{group}]" for group in cell.scheme._groups] or [""]
    return [f"{quantity}{suffix}" for suffix in suffixes for quantity in arm.quantities]


def true_values(cell: Cell, arm: Arm) -> np.ndarray:
    """The truth of each estimate. The parameters of a family other than the true one have none."""
    skipped = 0 if arm.family is type(cell.law) else len(arm.family.parameter_names)
    truths = np.full((len(cell.scheme._groups) or 1, len(arm.quantities)), np.nan)
    known = [q for q in arm.quantities[skipped:] if not isinstance(q, RemainingLife)]
    if known:
        values = _quantities_of_groups(cell.law, len(truths), QuantitySet(known))
        truths[:, skipped : skipped + len(known)] = values
    return truths.ravel()
