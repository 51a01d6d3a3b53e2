"""The seeded draws behind a sweep's random keys: independent, in a Latin hypercube, or Sobol's points."""

import zlib
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from cosim.sweeps.keys import LATIN_HYPERCUBE, RANDOM
from fmus.declaration import Array

_SOBOL_BITS = 30


class Draws:
    """Makes `count` draws for each of the keys `names`. The order of the keys does not matter.

    More draws leave the earlier ones as they were, except in a Latin hypercube. More keys leave the other
    keys' draws as they were, except for Sobol's points."""

    def __init__(self, names: Iterable[str], count: int, sampling: str, seed: int) -> None:
        self._names = sorted(names)
        self._count = count
        self._sampling = sampling
        self._seed = seed

    def uniform(self, name: str) -> Array:
        """Returns a key's draws, spread evenly from 0 to just below 1."""
        if self._sampling == RANDOM:
            return self._generator(name).random(self._count)
        if self._sampling == LATIN_HYPERCUBE:
            from scipy.stats import qmc

            # The columns of a Latin hypercube are independent of each other, so each can have its own seed.
            return qmc.LatinHypercube(1, seed=self._generator(name)).random(self._count)[:, 0]
        return self._sobol_points[:, self._names.index(name)]

    def normal(self, name: str) -> Array:
        """Returns a key's draws from the normal distribution with a mean of 0 and a deviation of 1."""
        if self._sampling == RANDOM:
            return self._generator(name).standard_normal(self._count)
        from scipy.special import ndtri

        return ndtri(self.uniform(name))

    def _generator(self, name: str) -> np.random.Generator:
        return np.random.default_rng([self._seed, zlib.crc32(name.encode(errors="replace"))])

    @cached_property
    def _sobol_points(self) -> Array:
        """A scrambled sequence with a column for each key."""
        from scipy.stats import qmc

        sequence = qmc.Sobol(len(self._names), bits=_SOBOL_BITS, seed=np.random.default_rng(self._seed))
        points = sequence.random_base2((self._count - 1).bit_length())[: self._count]
        # Each moves to the middle of its cell, as at 0 a normal distribution would give minus infinity.
        return points + 0.5 ** (_SOBOL_BITS + 1)
