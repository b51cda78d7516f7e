"""The paper's game and its Algorithm 2 in plain NumPy and SciPy, as one would first write them."""

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

Floats = NDArray[np.float64]

TRUTH = np.array([20.0, 10, 30])
LEAST_COST = 13458.37779
_QL, _R1 = np.array([[41, 2], [2, 8]]), np.array([[12, 42], [13, 1]])
_R2, _RF = np.array([[400, 34], [34, 4]]), np.array([[16, 8], [9, 31]])
_SLOPES = np.array([[[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]]])
_STARTS = [(10, 10), (10, 100), (100, 10), (100, 100), (55, 55)]


def law(action: Floats, theta: Floats) -> tuple[Floats, Floats]:
    covariance = np.linalg.inv(np.tensordot(theta, _SLOPES, 1))
    return -covariance @ _RF @ action, covariance


def leader_cost(action: Floats, response: Floats) -> float:
    return action @ _QL @ action / 2 + response @ _R1 @ action + response @ _R2 @ response


def expected_cost(action: Floats, theta: Floats) -> float:
    mean, covariance = law(action, theta)
    return leader_cost(action, mean) + np.trace(_R2 @ covariance)


def balance_score(action: Floats, theta: Floats, rho: float) -> float:
    mean, covariance = law(action, theta)
    pulls, bends = _SLOPES @ mean, _SLOPES @ covariance
    information = pulls @ covariance @ pulls.T + np.einsum("iab,jba", bends, bends) / 2
    return expected_cost(action, theta) - rho * np.linalg.eigvalsh(information)[0]


def fit(actions: Floats, responses: Floats, start: Floats) -> Floats:
    def loss(theta: Floats) -> float:
        curvature = np.tensordot(theta, _SLOPES, 1)
        if theta[0] <= 0 or np.linalg.det(curvature) <= 0:
            return 1e30
        slopes = responses @ curvature + actions @ _RF.T
        misfit = (slopes * np.linalg.solve(curvature, slopes.T).T).sum()
        return misfit / 2 - len(actions) * np.log(np.linalg.det(curvature)) / 2

    return optimize.minimize(loss, start, method="Nelder-Mead", options={"xatol": 1e-6}).x


def choose(theta: Floats, change: float, round: int) -> tuple[Floats, float]:
    """The action, and the weight ρ that it was chosen under."""
    rho = 4e7 / round * special.expit(1e3 * (change - 2))
    searches = [
        optimize.minimize(balance_score, start, (theta, rho), bounds=[(10, 100)] * 2)
        for start in _STARTS
    ]
    return min(searches, key=lambda found: found.fun).x, rho
