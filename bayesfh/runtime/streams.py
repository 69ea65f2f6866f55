"""Named random streams: what an area draws depends only on the seed and its label."""

import hashlib
import secrets

import numpy as np

from bayesfh.errors import check_count
from bayesfh.runtime.arrays import Array


def resolve_seed(seed: int | None) -> int:
    """Check a seed, or pick one that can be recorded."""
    return secrets.randbelow(2**31) if seed is None else check_count("seed", seed, least=0)


def derive_seed(seed: int, *names: object) -> int:
    """Return a 63-bit seed for one named purpose."""
    text = "\0".join(str(part) for part in (seed, *names))
    return (
        int.from_bytes(hashlib.blake2b(text.encode(errors="replace"), digest_size=8).digest()) >> 1
    )


def stream(seed: int, *names: object) -> np.random.Generator:
    """Return the generator for one named purpose."""
    return np.random.Generator(np.random.SFC64(derive_seed(seed, *names)))


def normals_by_key(seed: int, purpose: str, keys: Array, draws: int) -> Array:
    """Return standard normals of shape (draws, keys), each column from its key's own stream."""
    values = np.empty((len(keys), draws))
    for row, key in zip(values, keys, strict=True):
        stream(seed, purpose, key).standard_normal(out=row)
    return values.T


def row_stream(
    seed: int, purpose: str, key: str, first_row: int, columns: int
) -> np.random.PCG64DXSM:
    """Return the bits for `fast_normals`, wound on to a given row."""
    return np.random.PCG64DXSM(derive_seed(seed, purpose, key)).advance(
        first_row * ((columns + 1) // 2)
    )


def fast_uniforms(source: np.random.PCG64DXSM, rows: int, columns: int) -> Array:
    """Return uniforms of shape (rows, columns), using the stream as `fast_normals` does."""
    bits = source.random_raw((rows, (columns + 1) // 2)).view(np.uint32)
    return (bits[:, :columns] + 0.5) * 2.0**-32


def fast_normals(source: np.random.PCG64DXSM, rows: int, columns: int) -> Array:
    """Return single-precision standard normals of shape (rows, columns), by Box and Muller.

    Uniforms U and V give the pair √(-2 log U)·(cos 2πV, sin 2πV). NumPy vectorises these steps,
    which makes this several times faster than `standard_normal`. The values are good to about
    seven digits and stop at 6.76, beyond which a normal has mass 1.4e-11. Rows use the stream in
    order, so the result does not depend on how they are cut into blocks.
    """
    half = (columns + 1) // 2
    bits = source.random_raw((rows, half)).view(np.uint32)

    # Every step is in place, as memory traffic is most of the cost.
    radius = bits[:, :half].astype(np.float32)
    radius += 0.5
    radius *= 2.0**-32
    np.log(radius, out=radius)
    radius *= -2
    np.sqrt(radius, out=radius)

    angle = bits[:, half:].astype(np.float32)
    angle *= 2 * np.pi * 2.0**-32

    values = np.empty((rows, 2, half), np.float32)
    np.cos(angle, out=values[:, 0])
    np.sin(angle, out=values[:, 1])
    values *= radius[:, None]
    return values.reshape(rows, -1)[:, :columns]
