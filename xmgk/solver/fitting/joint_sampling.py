"""A bounded sample of one step of several variables, which chunks and order do not change.

Each variable gets an equal share, however sparse it is. The others' values at its locations come
along, since those pairs show the most of how the variables vary together.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xmgk.solver import hashing
from xmgk.solver.fitting.sampling import Sampler
from xmgk.solver.kriging.gaussian_data import GaussianData, merged


@dataclass(frozen=True)
class JointSampler(Sampler):
    """Until `finish`, each variable has one block of the points, with a row for every location."""

    variables: int

    @staticmethod
    def of(sampler: Sampler, variables: int) -> "JointSampler":
        sizes = sampler.size // variables, sampler.scattered // variables
        return JointSampler(*sizes, sampler.origin, sampler.spacings, sampler.filled, variables)

    def part(self, observed: GaussianData) -> GaussianData:
        count = len(observed.points) // self.variables
        places, is_kept = observed.take(np.arange(count)), np.zeros(count, bool)
        for values in observed.values.reshape(self.variables, 1, count):
            rows = np.where(np.isnan(values), np.nan, np.arange(count))
            is_kept[super().part(dataclasses.replace(places, values=rows)).values.astype(int)] = (
                True
            )
        return observed.take(np.tile(is_kept, self.variables))

    def merge(self, parts: Sequence[GaussianData]) -> GaussianData:
        whole = GaussianData.joined(parts)
        return self.part(whole.take(np.argsort(whole.points[:, -1], kind="stable")))

    def finish(self, observed: GaussianData) -> GaussianData:
        numbers = np.where(np.isnan(observed.values[0]), -1, observed.points[:, -1])
        of_each = (observed.take(numbers == number) for number in range(self.variables))
        return self.ordered(GaussianData.joined([merged(own, len(self.origin)) for own in of_each]))

    def ordered(self, observed: GaussianData) -> GaussianData:
        """For Vecchia's likelihood: locations in a random but repeatable order, each one whole.

        The primary's come first. Were it sparse, it would else be conditioned on secondaries alone.
        """
        keys, numbers = hashing.hash_rows(self.lattice(observed.points), 2), observed.points[:, -1]
        return observed.take(np.lexsort((numbers, keys, ~np.isin(keys, keys[numbers == 0]))))
