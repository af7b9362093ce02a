"""The wild restricted efficient bootstrap by literal refitting, on every sign vector."""

import itertools
import warnings

import numpy as np
from dense import M, P, dummies, side
from scipy.linalg import eigh, lstsq, null_space


class Literal:
    """Rebuilds y and the endogenous columns of a frame under a null, and hands it to a refit."""

    def __init__(self, data, endogenous, instruments, weights=None, absorb=()):
        self.data, self.endogenous = data, list(endogenous)
        self.root = np.sqrt(data[weights].to_numpy()) if weights else np.ones(len(data))
        effects = side(np.ones(len(data)), *(dummies(data[name]) for name in absorb))
        self.X1 = self.weighted(side(effects, data[["x1", "x2"]]))
        self.Y, self.Z = (self.weighted(data[list(names)]) for names in (endogenous, instruments))
        self.y = data.y.to_numpy() * self.root

    def weighted(self, columns):
        return np.asarray(columns, dtype=float).reshape(len(self.root), -1) * self.root[:, None]

    def null_fit(self, W, R=None, values=0.0):
        """Return LIML's coefficients on [X1, Y], where R constrains [x1, x2, Y]."""
        X = side(self.X1, self.Y)
        start, free = np.zeros(X.shape[1]), np.eye(X.shape[1])
        if R is not None:
            R = side(np.zeros((len(R), X.shape[1] - R.shape[1])), R)
            start, free = lstsq(R, np.broadcast_to(values, len(R)))[0], null_space(R)
        target, columns = self.y - X @ start, X @ free
        left, sizes, _ = np.linalg.svd(side(columns, target), full_matrices=False)
        basis = left[:, sizes > 1e-9 * sizes[0]]
        kappa = 1 / eigh(basis.T @ M(W) @ basis, eigvals_only=True)[-1]
        weighting = np.eye(len(X)) - kappa * M(W)
        solution = lstsq(columns.T @ weighting @ columns, columns.T @ weighting @ target, 1e-11)[0]
        return start + free @ solution

    def statistics(self, statistic, units, exogenous=(), R=None, values=0.0):
        """Return the statistic of each rebuilt frame, in the order of binary counting."""
        W = side(self.X1, self.Z, self.Y[:, list(exogenous)])
        b = self.null_fit(W, R, values)
        u = self.y - side(self.X1, self.Y) @ b
        fitted = W @ np.linalg.lstsq(side(W, u), self.Y, 1e-11)[0][:-1]
        assert np.allclose(P(W) @ fitted, fitted)
        found = []
        for flips in itertools.product((1, -1), repeat=max(units) + 1):
            g = np.array(flips[::-1])[units]
            Y = fitted + g[:, None] * (self.Y - fitted)
            y = side(self.X1, Y) @ b + g * u
            frame = self.data.assign(y=y / self.root, **dict(zip(self.endogenous, Y.T / self.root)))
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                found.append(statistic(frame))
        return np.array(found)
