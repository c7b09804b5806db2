"""Fits a linear model of coregionalization by likelihood, from the model of the primary alone.

That model gives the form, and the start of every parameter. The joint fit moves them all at once,
and finds each matrix as

    B = U diag(exp d) Uᵀ,    with U lower triangular and ones on its diagonal

which is positive definite for any U and d. A weak normal prior about the start keeps a small
sample from making a matrix singular, under which a secondary would seem to give the primary away.
"""

import copy
import dataclasses
import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from xmgk.arrays import Floats
from xmgk.engine.kriging.kernel import Kernel
from xmgk.models import coregion
from xmgk.models.coregion import Coregion
from xmgk.models.covariance import Covariance, Nugget, Stationary, Structure, Sum, variance_of
from xmgk.models.families import Exponential
from xmgk.runtime.threads import Threads
from xmgk.solver.fitting import objectives, tuning
from xmgk.solver.fitting.fisher_scoring import minimize
from xmgk.solver.fitting.joint_sampling import JointSampler
from xmgk.solver.fitting.objectives import Misfit, Objective
from xmgk.solver.fitting.parameters import ANGLES, shape_ranges
from xmgk.solver.fitting.vecchia import Vecchia
from xmgk.solver.geometry import Geometry
from xmgk.solver.kriging import packing
from xmgk.solver.kriging.gaussian_data import GaussianData


class _Form(NamedTuple):
    """A complete model to start from, and the same with None for what is free."""

    start: Covariance
    free: Covariance

    @property
    def size(self) -> int:
        counter = itertools.count()
        self._moved(0.0 for _ in counter)
        return next(counter)

    def model(self, moves: Floats) -> Covariance:
        """With each free parameter moved from its start."""
        return self._moved(iter(moves.tolist()))

    def _moved(self, moves: Iterator[float]) -> Covariance:
        templates = self.free.structures()

        def moved(part: Any) -> Structure:
            free = next(templates)
            changes = {name: _moved(part, free, name, moves) for name in free.open_parameters}
            return dataclasses.replace(part, **changes) if changes else part

        return self.start.map_structures(moved)


class JointFitter:
    """A sample of all variables. It works in standard units, and returns models in the sample's."""

    def __init__(
        self,
        steps: Sequence[GaussianData],
        sampler: JointSampler,
        geometry: Geometry,
        unit_sill: bool,
        threads: Threads,
    ) -> None:
        """With `unit_sill`, the primary has a variance of 1 unless its model gives one."""
        self.geometry = dataclasses.replace(geometry, variables=sampler.variables)
        self.grain, self.unit_sill = 1e-9 * sampler.spacings, unit_sill
        whole = GaussianData.joined(steps)
        numbers = whole.points[:, -1].astype(int)
        self.counts = np.bincount(numbers)
        squares = np.maximum(objectives.detrended(steps) ** 2, 1e-12 * whole.values[0] ** 2)
        self.sds = np.sqrt(np.bincount(numbers, squares) / self.counts)
        self.extent = float(np.linalg.norm(np.ptp(whole.points[:, : geometry.spatial], axis=0)))
        origin = np.pad(sampler.origin, (0, self.geometry.columns - geometry.dims))

        def standardized(step: GaussianData) -> GaussianData:
            sds = self.sds[step.points[:, -1].astype(int)]
            values, noise = step.values / sds, step.noise / sds**2
            return GaussianData(step.points - origin, values, noise, step.drift)

        lattices = [sampler.lattice(step.points) for step in steps]
        vecchia = Vecchia(list(map(standardized, steps)), lattices)
        self.likelihood = objectives.likelihood(vecchia, threads)
        #: The objectives that a fit goes through, each with the gain that ends its search.
        self.rounds = [
            (self.likelihood, max(tuning.JOINT_GAIN, tuning.JOINT_GAIN_PER_VALUE * len(numbers)))
        ]
        if len(numbers) > 2 * tuning.JOINT_PILOT:
            self.rounds.insert(
                0, (objectives.likelihood(vecchia.thinned(tuning.JOINT_PILOT), threads), 1.0)
            )

    def chosen(self, alone: Covariance) -> Covariance:
        """A matrix for each term of the primary's model, with a nugget and a second structure.

        If the secondaries say too little of the primary, by BIC, it keeps its model, on its own.
        """
        shared = self._shared_matrix(alone)
        terms = coregion.terms_of(alone)
        shares = [(term.correlation, float(term.matrix) / alone.total_variance) for term in terms]
        if not alone.spatial_nugget:
            shares.append((Nugget(1.0), 0.0))
        parts = [c * Coregion(max(share, tuning.LEAST_TERM_SHARE) * shared) for c, share in shares]
        starts = [Sum.of(*parts)]
        if len(parts) == 2:
            scales = self.extent * np.array(tuning.ADDED_SCALES)
            added = (
                Exponential(scale, 1) * Coregion(tuning.ADDED_SHARE * shared) for scale in scales
            )
            starts = [Sum.of(parts[0], second, parts[1]) for second in added]
        start = min(starts, key=self._cost)
        joint = self._fit(_Form(start, start.map_structures(_opened)), self.unit_sill)

        apart = _apart(alone, joint, self.sds[0])
        links = len(joint.terms()) * (len(self.sds) - 1)
        pays = self._cost(joint) + links * math.log(self.counts[0]) / 2 < self._cost(apart)
        return coregion.rescaled(joint if pays else apart, self.sds)

    def completed(self, template: Covariance, alone: Covariance) -> Covariance:
        """The user's `template`. `alone` is its primary's fit, with all variances open."""
        shared = self._shared_matrix(alone)
        form = _filled(coregion.rescaled(template, 1 / self.sds), alone, shared, self.geometry)
        is_open = all(
            part.matrix is None if isinstance(part, Coregion) else part.variance in (None, 1)
            for part in template.structures()
        )
        fitted = coregion.rescaled(self._fit(form, self.unit_sill and is_open), self.sds)
        given = template.structures()  # to the last digit
        return fitted.map_structures(lambda p: p if (own := next(given)).open_parameters else own)

    def _shared_matrix(self, alone: Covariance) -> Floats:
        """Of the intrinsic model, in which all variables have the primary's correlation."""
        start = alone * Coregion(np.eye(len(self.sds)) / alone.total_variance)
        terms = coregion.terms_of(self._fit(_Form(start, alone * Coregion()), False, is_draft=True))
        return np.sum([term.matrix for term in terms], axis=0)

    def _fit(self, form: _Form, unit_sill: bool, is_draft: bool = False) -> Covariance:
        def model(moves: Floats) -> Covariance:
            found, factors = form.model(moves), np.ones(len(self.sds))
            factors[0] = 1 / (self.sds[0] * math.sqrt(found.total_variance))
            return coregion.rescaled(found, factors) if unit_sill else found

        def misfits(objective: Objective, trials: Sequence[Floats]) -> list[Misfit]:
            found = objective([self._kernel(model(moves)) for moves in trials])
            return list(map(_with_prior, found, trials))

        moves, limit = np.zeros(form.size), np.full(form.size, tuning.JOINT_MOST_MOVE)
        for objective, least_gain in self.rounds[:1] if is_draft else self.rounds:
            of_moves = functools.partial(misfits, objective)
            moves = minimize(
                of_moves, moves, -limit, limit, least_gain, slope_damping=tuning.JOINT_SLOPE_DAMPING
            )[0]
        return model(moves)

    def _cost(self, model: Covariance) -> float:
        return self.likelihood([self._kernel(model)])[0].total

    def _kernel(self, model: Covariance) -> Kernel:
        return packing.pack_unchecked(model, self.geometry, np.eye(self.geometry.dims), self.grain)


def _with_prior(misfit: Misfit, moves: Floats) -> Misfit:
    """Each move counts as one more residual."""
    return Misfit(
        np.append(misfit.residuals, moves / tuning.JOINT_PRIOR_SD),
        np.append(misfit.log_variances, np.zeros(len(moves))),
        misfit.rest,
        np.append(misfit.freedom, np.ones(len(moves))),
    )


def _opened(part: Structure) -> Structure:
    """With its matrix or its scales free."""
    if isinstance(part, Stationary):
        axes = len(part.axis_scales)
        return dataclasses.replace(part, scale=(None,) * axes if axes > 1 else None)
    return Coregion() if isinstance(part, Coregion) else part


def _moved(part: Any, free: Any, name: str, moves: Iterator[float]) -> Any:
    """A move is in radians for an angle, and in the logarithm for what must be positive."""
    start = getattr(part, name)
    if name == "matrix":
        root = np.linalg.cholesky(start)
        sds = np.diag(root)
        lower = root / sds
        for row, column in zip(*np.tril_indices(len(root), -1), strict=True):
            lower[row, column] += next(moves)
        root = lower * [sd * math.exp(next(moves) / 2) for sd in sds]
        return root @ root.T
    if name in ANGLES:
        return start + math.degrees(next(moves))
    if shape := shape_ranges(free).get(name):
        ends = shape.to_entry(shape.lower), shape.to_entry(shape.upper)
        return shape.to_value(float(np.clip(shape.to_entry(start) + next(moves), *ends)))
    if isinstance(start, tuple):
        axes = zip(free.scale, start, strict=True)
        return tuple(given or axis * math.exp(next(moves)) for given, axis in axes)
    if isinstance(start, np.timedelta64):
        start = start.astype("m8[us]")  # so that rounding does not hide the slope
    return start * math.exp(next(moves))


def _filled(template: Covariance, alone: Covariance, shared: Floats, geometry: Geometry) -> _Form:
    """The `template` as a form whose terms start with the shares that they have in `alone`.

    An open variance that only ever multiplies one open matrix is 1.
    """
    template = template.map_structures(copy.copy)  # so that identity tells them apart
    terms, fitted = template.terms(), alone.structures()
    shares = [
        max(variance_of(own) / alone.total_variance, tuning.LEAST_TERM_SHARE)
        for own in alone.terms()
    ]
    matrices = [p for p in template.structures() if isinstance(p, Coregion) and p.matrix is None]

    def terms_with(part: Structure) -> list[int]:
        return [n for n, term in enumerate(terms) if any(part is factor for factor in term)]

    def start_and_free(part: Any) -> tuple[Structure, Structure]:
        own = terms_with(part)
        given = sum(math.prod(factor.variance or 1 for factor in terms[n]) for n in own)
        share = sum(shares[n] for n in own) / given
        if isinstance(part, Coregion):
            return part if part.matrix else Coregion(share * shared), part
        found: Any = next(fitted)
        if part.variance is None and any(terms_with(matrix) == own for matrix in matrices):
            part = dataclasses.replace(part, variance=1.0)
        if geometry.space.is_angular and isinstance(part, Stationary) and found.center is None:
            part = dataclasses.replace(part, azimuth=found.azimuth)  # zonal, so it cannot turn
        variance = share if part.variance is None else part.variance
        return dataclasses.replace(found, variance=variance), part

    def made_of(parts: Iterator[Structure]) -> Covariance:
        return template.map_structures(lambda _: next(parts))

    starts, frees = zip(*map(start_and_free, template.structures()), strict=True)
    return _Form(made_of(iter(starts)), made_of(iter(frees)))


def _apart(alone: Covariance, joint: Covariance, sd: float) -> Covariance:
    """The primary by its own model, and independent of the secondaries, which keep theirs."""
    first = np.zeros((coregion.variables_of(joint),) * 2)
    first[0, 0] = 1
    others = coregion.rescaled(joint, 1 - first[0])
    return alone * Coregion(first / sd**2) + others
