"""A chunk's fields, as the solver takes them."""

import dataclasses

import numpy as np

from xmgk.arrays import Floats
from xmgk.chunks.lazy_points import SourceChunk, TargetChunk, error_variance_in
from xmgk.solver.kriging.cokriging import numbered
from xmgk.solver.kriging.drift import Drift
from xmgk.solver.kriging.gaussian_data import GaussianData

#: The optional fields that `gaussian_data_in` reads.
GAUSSIAN_DATA = "error_variance", "covariates", "secondaries", "center"


def gaussian_data_in(chunk: SourceChunk, points: Floats, drift: Drift | None) -> GaussianData:
    """A chunk's Gaussian values, less their step's center; and after them any secondaries'."""
    values = chunk.fields.values
    if chunk.per_step.center is not None:
        with np.errstate(invalid="ignore"):  # files written by R hold signaling NaNs
            values = values - chunk.per_step.center[:, None]
    values = np.broadcast_to(values, (chunk.steps, chunk.size))
    if (others := chunk.fields.secondaries) is None:
        functions = drift_functions_in(chunk, drift)
        return GaussianData(points, values, error_variance_in(chunk), functions)
    functions = drift_functions_in(chunk, drift and dataclasses.replace(drift, variables=1))
    first = GaussianData(
        points[:, : len(chunk.columns)], values, error_variance_in(chunk), functions
    )
    exact = dataclasses.replace(first, noise=np.zeros((1, chunk.size)))
    parts = first, *(dataclasses.replace(exact, values=own) for own in np.moveaxis(others, -1, 0))
    return GaussianData.joined([numbered(own, n, len(parts)) for n, own in enumerate(parts)])


def secondaries_in(chunk: SourceChunk, points: Floats, drift: Drift | None) -> GaussianData | None:
    """Those of `gaussian_data_in`, less their drift and with no drift functions."""
    if chunk.fields.secondaries is None:
        return None
    data = gaussian_data_in(chunk, points, drift)
    data = data.take(np.arange(chunk.size, len(data.points)))
    values = data.values - _fitted_drift(chunk, data.drift)
    return GaussianData(data.points, values, np.zeros((1, len(data.points))), data.drift[:1, :, :0])


def drift_functions_in(chunk: SourceChunk | TargetChunk, drift: Drift | None) -> Floats:
    """As (step or 1, location, function)."""
    if drift is None:
        return np.zeros((1, chunk.size, 0))
    return drift.at(chunk.points, chunk.fields.covariates)


def drift_information_in(chunk: SourceChunk) -> Floats:
    """As (step, function, function + 1)."""
    information = chunk.per_step.drift_information
    return np.zeros((chunk.steps, 0, 1)) if information is None else np.array(information)


def prior_means_in(chunk: SourceChunk, drift: Drift | None) -> Floats:
    """As (step, location): the center, plus the drift at its least-squares coefficients."""
    return chunk.centers[:, None] + _fitted_drift(chunk, drift_functions_in(chunk, drift))


def _fitted_drift(chunk: SourceChunk, functions: Floats) -> Floats:
    fitted = np.zeros((chunk.steps, functions.shape[1]))
    for step, information in enumerate(drift_information_in(chunk) if functions.size else ()):
        gram, products = information[:, :-1], information[:, -1]
        sizes = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))  # so units do not matter
        scaled = np.linalg.lstsq(gram / np.outer(sizes, sizes), products / sizes)[0]
        fitted[step] = functions[min(step, len(functions) - 1)] @ (scaled / sizes)
    return fitted
