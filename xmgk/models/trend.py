"""How an open fit chose to use the covariates of a drift."""

from typing import Any, Literal, get_args

from xmgk.models import checks

#: - "linear": the drift is linear in the covariates as they are. This is for data with no table.
#: - "scores": it is linear in the covariates' own normal scores.
#: - "removed": a linear trend comes off before the transform, and is added back after it.
#: - "removed above zero": the same, for amounts. The result is clipped at 0.
#:
#: Under each, a covariate is followed only so far beyond its observed range; see
#: `xmgk.solver.transform.trend`. A plain model has none of them.
Trend = Literal["linear", "scores", "removed", "removed above zero"]


def checked_trend(value: Any) -> Trend | None:
    if value is not None:
        checks.one_of("trend", value, get_args(Trend))
    return value
