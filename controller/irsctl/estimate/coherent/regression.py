"""Bayesian least squares for real parameters, under correlated complex noise."""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from irsctl.core.arrays import Array, Complexes, Floats


class Noise:
    """A complex covariance over the readings, factored."""

    def __init__(self, covariance: Complexes) -> None:
        ridge = 1e-9 * float(covariance.diagonal().real.max()) + 1e-60
        factor, failed = lapack.zpotrf(covariance, lower=True)
        while failed and ridge < np.inf:  # single precision can leave a kernel slightly indefinite
            ridge *= 10
            factor, failed = lapack.zpotrf(covariance + ridge * np.eye(len(factor)), lower=True)
        self.whitener: Complexes = lapack.ztrtri(factor, lower=True)[0]
        self.log_determinant = float(2 * np.log(factor.diagonal().real).sum())

    @cached_property
    def precision(self) -> Complexes:
        lower = lapack.zlauum(self.whitener, lower=True)[0]
        return np.asarray(lower + np.tril(lower, -1).conj().T)

    def solve(self, values: Complexes) -> Complexes:
        return self.unwhiten(self.whitener @ values)

    def unwhiten(self, values: Complexes) -> Complexes:
        """whitenerᴴ @ values"""
        return np.asarray((values.conj().T @ self.whitener).conj().T)


class Regression:
    """targets = jacobian @ θ + noise, for real θ ~ N(0, diag(variances))."""

    def __init__(
        self, noise: Noise, jacobian: Complexes, variances: Floats, targets: Complexes
    ) -> None:
        self.noise, self.jacobian = noise, jacobian
        spreads = np.sqrt(variances)
        seen, whitened = noise.whitener @ (jacobian * spreads), noise.whitener @ targets
        powers, ways = np.linalg.eigh(2 * (seen.conj().T @ seen).real)
        information = 1 + np.maximum(powers, 0)
        root = ways / np.sqrt(information)
        self.root: Floats = spreads[:, None] * root
        """The posterior covariance of θ is root @ rootᵀ."""
        self.explained: Complexes = seen @ root
        """whitener @ jacobian @ root: the whitened readings' part that θ can take up."""
        scaled = root @ (2 * (whitened.conj() @ self.explained).real)
        self.mean: Floats = spreads * scaled
        self.errors: Complexes = whitened - seen @ scaled
        """Whitened."""
        self.misfit = float(np.vdot(self.errors, self.errors).real + scaled @ scaled / 2)
        occam = noise.log_determinant + float(np.log(information).sum()) / 2
        self.log_evidence = -self.misfit - occam

    @cached_property
    def pulls(self) -> Complexes:
        """precision @ residuals"""
        return self.noise.unwhiten(self.errors)

    @cached_property
    def precision(self) -> Complexes:
        """The readings' precision with θ integrated out, averaged over the two quadratures."""
        taken = self.noise.unwhiten(self.explained)
        return np.asarray(self.noise.precision - taken @ taken.conj().T)

    def free_of_parameters(self, whitened: Array) -> Array:
        """Whitened columns, less what θ could mimic of them."""
        ways, sizes, _ = np.linalg.svd(self.explained, full_matrices=False)
        shrink = 1 - np.sqrt(np.maximum(1 - sizes**2, 0))
        ways = ways.astype(whitened.dtype)
        return np.asarray(
            whitened - (ways * shrink).astype(ways.dtype) @ (ways.conj().T @ whitened)
        )
