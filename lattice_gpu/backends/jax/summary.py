"""`FieldSummary` and its sums over a batch, on JAX's device. One small array comes back."""

from functools import partial

import jax
import jax.numpy as jnp

from lattice_gpu.arrays import Array, ArrayLibrary
from lattice_gpu.estimators.instruments import Instruments
from lattice_gpu.estimators.summary import FieldSummary, Measurement, terms_of
from lattice_gpu.estimators.sums import Sums, cut_into, sum_pairwise

_LIBRARY = ArrayLibrary(jnp, jnp.fft)


class JaxInstruments(Instruments):
    def __init__(self, wanted: Measurement, dtype: str) -> None:
        super().__init__(wanted, _LIBRARY, dtype)
        vars(self).update(_read=jax.jit(self._read), _map_terms=jax.jit(self._map_terms))

    def _summed(self, table: Array) -> Array:
        return sum_columns(table)


def sum_columns(table: Array) -> Array:
    return sum_terms([table], len(table))


def device_sums(
    summary: FieldSummary, one_by_one: bool, fields: Array, mean: float, count: int
) -> Sums:
    """Sum the summaries of the first `count` fields, with every abundance class."""
    terms = terms_by_field(summary, one_by_one, fields, mean)
    # A second program, so that no product is fused into a sum that must round exactly.
    totals = jax.device_get(sum_terms(list(terms.values()), count))
    return cut_into(totals, {name: values.shape[1:] for name, values in terms.items()})


@partial(jax.jit, static_argnums=(0, 1))
def terms_by_field(
    summary: FieldSummary, one_by_one: bool, fields: Array, mean: Array
) -> dict[str, Array]:
    return terms_of(jnp, rows_by_field(summary, one_by_one, fields, mean))


@partial(jax.jit, static_argnums=(0, 1))
def rows_by_field(
    summary: FieldSummary, one_by_one: bool, fields: Array, mean: Array, immigration: Array = None
) -> dict[str, Array]:
    if not one_by_one:
        return summary(fields, mean, _LIBRARY, immigration)
    # On a CPU one field at a time is no slower, and its sums cannot depend on the batch size.
    singly = jax.tree.map(lambda values: values[:, None], (fields, immigration))
    rows = jax.lax.map(lambda one: summary(one[0], mean, _LIBRARY, one[1]), singly)
    return {name: values[:, 0] for name, values in rows.items()}


@jax.jit
def sum_terms(terms: list[Array], count: Array) -> Array:
    table = jnp.concat([values.reshape(len(values), -1) for values in terms], axis=1)
    return sum_pairwise(jnp, jnp.where(jnp.arange(len(table))[:, None] < count, table, 0.0))
