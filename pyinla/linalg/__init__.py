"""Sparse precision matrices under linear constraints. Nothing here knows statistics."""

from pyinla.linalg.cholesky.factor import SOLVERS, Cholesky
from pyinla.linalg.cholesky.gram import MOST_SQUARE, dense_row_variances, gram_matrix
from pyinla.linalg.cholesky.ordering import has_metis
from pyinla.linalg.constraints import RestrictedDeterminant, factorise
from pyinla.linalg.least_squares import LeastSquares, compact
from pyinla.linalg.products import Pattern
from pyinla.linalg.reduced import direct_solver
from pyinla.linalg.solver import Factor, NotPositiveDefinite, Solver
from pyinla.linalg.subspaces import free_directions

__all__ = [
    "MOST_SQUARE",
    "SOLVERS",
    "Cholesky",
    "Factor",
    "LeastSquares",
    "NotPositiveDefinite",
    "Pattern",
    "RestrictedDeterminant",
    "Solver",
    "compact",
    "dense_row_variances",
    "direct_solver",
    "factorise",
    "free_directions",
    "gram_matrix",
    "has_metis",
]
