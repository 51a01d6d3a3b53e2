"""How well the data determine the values that a fit found."""

from dataclasses import dataclass

import networkx as nx
import numpy as np
from scipy import stats

from fmus.declaration import Array

_PART = 1e-3  # of a direction that the data cannot see, beyond which a parameter takes part in it


@dataclass(frozen=True)
class Uncertainty:
    """A parameter in one of the `confounded` groups has NaN for its standard error."""

    errors: Array
    reach: float  # of a 95 % interval, in standard errors
    correlations: Array
    confounded: list[list[int]]


def uncertainty(residuals: Array, jacobian: Array, resolution: float) -> Uncertainty:
    """For independent errors of one variance. `resolution` is the share to which the Jacobian is right."""
    norms = np.linalg.norm(jacobian, axis=0)
    norms = np.where(norms, norms, 1)
    _, sizes, directions = np.linalg.svd(jacobian / norms, full_matrices=False)
    is_seen = sizes > resolution * max(sizes[0], 1)
    unseen = directions[~is_seen].T @ directions[~is_seen]
    is_lost = np.diag(unseen) > _PART**2
    groups = nx.connected_components(nx.from_numpy_array(np.abs(unseen) > _PART**2))
    freedom = len(residuals) - int(is_seen.sum())
    spread = directions[is_seen] / sizes[is_seen, None] / norms
    covariance = spread.T @ spread
    deviations = np.where(is_lost, np.nan, np.sqrt(np.diag(covariance)))
    return Uncertainty(
        deviations * np.sqrt(residuals @ residuals / freedom),
        float(stats.t.ppf(0.975, freedom)),
        covariance / np.outer(deviations, deviations),
        [sorted(group) for group in groups if is_lost[list(group)].all()],
    )


def serial_correlation(errors: Array) -> float:
    """Between each residual and the next."""
    return float(errors[1:] @ errors[:-1] / (errors @ errors or 1))
