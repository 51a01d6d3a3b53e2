"""How well the data determine the values that a fit found."""

from dataclasses import dataclass

import networkx as nx
import numpy as np
from scipy import stats

from fmus.declaration import Array

_LEAST_PART = 1e-3  # of a direction that the data cannot see, beyond which a parameter takes part in it


@dataclass(frozen=True)
class Uncertainty:
    """The spread of fitted parameters, which are told by their numbers."""

    errors: Array  # each one's standard error, or NaN if it is confounded
    reach: float  # of a 95 % interval to either side, in standard errors
    correlations: Array
    confounded: list[list[int]]  # the groups of parameters that the data cannot tell apart


def uncertainty(residuals: Array, jacobian: Array, resolution: float) -> Uncertainty:
    """The uncertainty if the residuals are independent and have one variance.

    `resolution` is the share to which the Jacobian is right. A direction in which the residuals change by
    less than that is one that the data cannot see."""
    norms = np.linalg.norm(jacobian, axis=0)
    norms = np.where(norms, norms, 1)
    _, singular_values, directions = np.linalg.svd(jacobian / norms, full_matrices=False)
    is_seen = singular_values > resolution * max(singular_values[0], 1)

    onto_unseen = directions[~is_seen].T @ directions[~is_seen]
    is_confounded = np.diag(onto_unseen) > _LEAST_PART**2
    groups = nx.connected_components(nx.from_numpy_array(np.abs(onto_unseen) > _LEAST_PART**2))

    degrees_of_freedom = len(residuals) - int(is_seen.sum())
    spread = directions[is_seen] / singular_values[is_seen, None] / norms
    covariance = spread.T @ spread
    deviations = np.where(is_confounded, np.nan, np.sqrt(np.diag(covariance)))
    return Uncertainty(
        errors=deviations * np.sqrt(residuals @ residuals / degrees_of_freedom),
        reach=float(stats.t.ppf(0.975, degrees_of_freedom)),
        correlations=covariance / np.outer(deviations, deviations),
        confounded=[sorted(group) for group in groups if is_confounded[list(group)].all()],
    )


def serial_correlation(errors: Array) -> float:
    """The correlation between each residual and the next, which is near zero if they are independent."""
    return float(errors[1:] @ errors[:-1] / (errors @ errors or 1))
