"""Maps of full local distributions from stations and gappy grids. Importing adds ``.mgk``."""

from xmgk import accessor as _accessor  # noqa: F401 (registers .mgk)
from xmgk import tutorial
from xmgk.methods.block_average import block_average
from xmgk.methods.coefficients import coefficients
from xmgk.methods.cross_validate import cross_validate
from xmgk.methods.decluster import decluster
from xmgk.methods.fit import fit
from xmgk.methods.indicator_krige import indicator_krige
from xmgk.methods.interp_linear import interp_linear
from xmgk.methods.krige import error_prior, gp, krige
from xmgk.methods.level_crossing import level_crossing
from xmgk.methods.normal_score import back_transform, normal_score
from xmgk.methods.plot import plot
from xmgk.methods.predict import correlation, predict, repair_correlation
from xmgk.methods.questions import covariance, prob_above, prob_below, quantile
from xmgk.methods.score import calibration, score
from xmgk.methods.screen import screen
from xmgk.methods.simulate import random_field, simulate
from xmgk.methods.variogram import bigaussianity, variogram
from xmgk.methods.weights import weights
from xmgk.models.adaptive import Adaptive
from xmgk.models.checks import XmgkWarning
from xmgk.models.coregion import Coregion
from xmgk.models.covariance import Covariance, Nugget, Product, Stationary, Sum
from xmgk.models.families import Exponential, Gaussian, Gibbs, Matern, Spherical, SquaredExponential
from xmgk.models.local import Local
from xmgk.models.neighborhoods import Global, Nearest, Patches
from xmgk.models.soft import Density, Interval
from xmgk.models.transforms import NormalScore
from xmgk.runtime import version as _version

__version__ = _version.VERSION

__all__ = [
    "Adaptive",
    "Coregion",
    "Covariance",
    "Density",
    "Exponential",
    "Gaussian",
    "Gibbs",
    "Global",
    "Interval",
    "Local",
    "Matern",
    "Nearest",
    "NormalScore",
    "Nugget",
    "Patches",
    "Product",
    "Spherical",
    "SquaredExponential",
    "Stationary",
    "Sum",
    "XmgkWarning",
    "back_transform",
    "bigaussianity",
    "block_average",
    "calibration",
    "coefficients",
    "correlation",
    "covariance",
    "cross_validate",
    "decluster",
    "error_prior",
    "fit",
    "gp",
    "indicator_krige",
    "interp_linear",
    "krige",
    "level_crossing",
    "normal_score",
    "plot",
    "predict",
    "prob_above",
    "prob_below",
    "quantile",
    "random_field",
    "repair_correlation",
    "score",
    "screen",
    "simulate",
    "tutorial",
    "variogram",
    "weights",
]
