"""Wrappers that give any latent model linear constraints, a constant on the diagonal, or a precision fixed at 1."""

from functools import cached_property, partialmethod
from inspect import isfunction
from operator import attrgetter
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import qr

from pyinla.arrays import Floats, Matrix
from pyinla.errors import InputError, some
from pyinla.inputs.matrices import finite_array, finite_matrix
from pyinla.inputs.options import as_count, as_number, read_options
from pyinla.latent.base import Directions, LatentModel, held
from pyinla.linalg.subspaces import (
    dense,
    free_directions,
    independent_parts,
    is_small,
    orthonormal_rows,
    shortest_solution,
    stacked,
)

#: A row of length 1 that lies closer than this to the span of other rows repeats them.
_DEPENDENT = 1e-8
#: The attributes that `LatentModel` declares for an instance.
_ATTRIBUTES = [name for name in LatentModel.__annotations__ if name not in ("n", "names", "options")]


class Wrapper(LatentModel):
    """Stands for `model`, in every member of `LatentModel` that a subclass does not define itself."""

    def __init__(self, model: LatentModel) -> None:
        self.model, self.n = model, model.n
        for name in _ATTRIBUTES:
            if getattr(type(self), name) is getattr(LatentModel, name):
                setattr(self, name, getattr(model, name))

    def _forward(self, name: str, /, *arguments: Any, **named: Any) -> Any:
        return getattr(self.model, name)(*arguments, **named)


def _forwarded_directions(name: Any) -> Directions:
    return Directions(lambda wrapper: held(wrapper.model, name))


# Properties and methods go to the wrapped model, but for these, which follow from the wrapper's own members.
_DERIVED = ("precision", "restricted", "trial_thetas", "kronecker_factors")
for _name, _member in vars(LatentModel).items():
    if isinstance(_member, cached_property) and _name not in _DERIVED:
        _plain = cached_property(attrgetter(f"model.{_name}"))
        setattr(Wrapper, _name, _forwarded_directions(_name) if isinstance(_member, Directions) else _plain)
        vars(Wrapper)[_name].__set_name__(Wrapper, _name)
    elif isfunction(_member) and _name not in _DERIVED and not _name.startswith("_"):
        setattr(Wrapper, _name, partialmethod(Wrapper._forward, _name))


class Constrained(Wrapper):
    """A latent model given ``rows @ x = values``, with its density normalised on that set.

    Parameters
    ----------
    model : LatentModel
    rows : array_like
        One column for each node. Rows that follow from the others are dropped.
    values : array_like, optional
        One for each row, by default zero.
    rankdef : int, optional
        Makes the normaliser τ^((n − rankdef)/2), for a model whose precision is τ times a matrix.

    Examples
    --------
    >>> from pyinla.latent.combination import Scaled
    >>> from pyinla.latent.wrappers.constrained import Constrained
    >>> Constrained(Scaled(np.eye(3)), [[1, 1, 1], [2, 2, 2]]).rank
    2
    """

    def __init__(self, model: LatentModel, rows: Any, values: Any = None, rankdef: int | None = None) -> None:
        super().__init__(model)
        known, flat = held(model, "constraints"), held(model, "free_directions")
        added, targets = independent_rows(
            *checked_rows(rows, values, model.n, "The constraint matrix"), known, model.constraint_values
        )
        self.constraints = stacked(known, added)
        self.constraint_values = np.concatenate([model.constraint_values, targets])
        self.free_directions = free_directions(flat, added)
        # Rows within the null space only fix directions that the determinant leaves out anyway.
        self._same_determinant = _within(added, stacked(known, flat.T))
        self._proper = self.n - len(self.constraint_values) - held(self, "free_directions").shape[1]
        unchanged = model.rank if self._same_determinant else self._proper
        self.rank = unchanged if rankdef is None else self.n - as_count(rankdef, "rankdef", least=0)
        self._powers = np.zeros(len(self.hyperparameters))
        if self.rank != unchanged:
            self._check_rankdef(self.n - unchanged)
            self._powers[0] = self.rank - unchanged

    def _check_rankdef(self, deficiency: int) -> None:
        if not self._scales:
            raise InputError(
                f"rankdef={self.n - self.rank} has no meaning for this model, whose precision is not a precision "
                f"parameter times a matrix. Leave it out: the rank deficiency is {deficiency}."
            )
        if self.rank < 0:
            raise InputError(f"rankdef={self.n - self.rank} exceeds the model's {self.n} nodes. Leave it out.")

    @cached_property
    def _scales(self) -> bool:
        """Whether Q is proportional to exp(θ₁)."""
        if not self.hyperparameters:
            return False
        theta = self.start(1.0) + 0.1
        doubled = np.concatenate([[theta[0] + np.log(2)], theta[1:]])
        return bool(np.allclose(self.values(doubled), 2 * self.values(theta), rtol=1e-10, atol=0))

    @cached_property
    def _structure_log_determinant(self) -> float | None:
        if len(self.hyperparameters) == 1 and self._scales:
            return self.restricted.log_determinant(self.values(np.zeros(1)))
        return None

    def log_determinant(self, theta: Floats) -> float:
        if self._same_determinant:
            exact = self.model.log_determinant(theta)
        elif self._structure_log_determinant is not None:
            exact = self._proper * theta[0] + self._structure_log_determinant
        else:
            exact = self.restricted.log_determinant(self.values(theta))
        return float(exact + self._powers @ theta)

    def log_determinant_gradient(self, theta: Floats) -> Floats:
        if not len(theta):
            return np.zeros(0)
        if self._same_determinant:
            return self.model.log_determinant_gradient(theta) + self._powers
        if self._structure_log_determinant is not None:
            return self._proper + self._powers
        covariances = self.restricted.factorise(self.values(theta)).covariances(*self.pattern)
        return self.values_gradient(theta, covariances) + self._powers

    def log_evidence(self, theta: Floats) -> float:
        return self.model.log_evidence(theta) + least_energy(self, theta) - least_energy(self.model, theta)


class WithDiagonal(Wrapper):
    """A latent model with a constant added to the diagonal of Q. As in R-INLA, the normaliser ignores it.

    Examples
    --------
    >>> from pyinla.latent.combination import Scaled
    >>> from pyinla.latent.wrappers.constrained import WithDiagonal
    >>> WithDiagonal(Scaled(np.eye(2)), 0.5).values(np.zeros(1)).tolist()
    [1.5, 1.5]
    """

    def __init__(self, model: LatentModel, diagonal: float) -> None:
        super().__init__(model)
        self.diagonal = as_number(diagonal, "diagonal", least=0)
        self._added = self.diagonal * np.equal(*model.pattern)
        if self.diagonal:
            self.null_space = self.free_directions = np.zeros((self.n, 0))

    def values(self, theta: Floats) -> Floats:
        return self.model.values(theta) + self._added

    def walk_differences(self) -> None:
        return None


class UnitPrecision(Wrapper):
    """A model without its first hyperparameter, a log precision, which stays at 0."""

    def __init__(self, model: LatentModel) -> None:
        super().__init__(model)
        self.hyperparameters = model.hyperparameters[1:]

    def values(self, theta: Floats) -> Floats:
        return self.model.values(_with_precision(theta))

    def values_gradient(self, theta: Floats, weights: Floats) -> Floats:
        return self.model.values_gradient(_with_precision(theta), weights)[1:]

    def mean(self, theta: Floats) -> Floats | None:
        return self.model.mean(_with_precision(theta))

    def log_determinant(self, theta: Floats) -> float:
        return self.model.log_determinant(_with_precision(theta))

    def log_determinant_gradient(self, theta: Floats) -> Floats:
        return self.model.log_determinant_gradient(_with_precision(theta))[1:]

    def log_evidence(self, theta: Floats) -> float:
        return self.model.log_evidence(_with_precision(theta))

    def start(self, sd: float) -> Floats:
        return np.array([h.default for h in self.hyperparameters], dtype=float)

    def over(self, labels: Any) -> LatentModel:
        model = UnitPrecision(self.model.over(labels))
        model.hyperparameters = self.hyperparameters
        return model

    def warnings(self, theta: Floats) -> list[str]:
        return self.model.warnings(_with_precision(theta))

    def walk_differences(self) -> None:
        return None


def _with_precision(theta: Floats) -> Floats:
    return np.concatenate([[0.0], theta])


def least_energy(model: LatentModel, theta: Floats) -> float:
    """The least of ½(x − μ)ᵀQ(x − μ) over the x that meet the model's constraints."""
    if not len(model.constraint_values):
        return 0.0
    mean = model.mean(theta)
    gaps = model.constraint_values if mean is None else model.constraint_values - held(model, "constraints") @ mean
    if not np.count_nonzero(gaps):
        return 0.0
    values = model.values(theta)
    precision = sp.coo_array((values, model.pattern), shape=(model.n, model.n))
    shift = shortest_solution(held(model, "constraints"), gaps)
    shift = shift - model.restricted.factorise(values).solve(precision @ shift)
    return float(shift @ (precision @ shift)) / 2


def read_constraint(given: object, n: int, what: str) -> tuple[Matrix, Floats]:
    """The rows and values of a user's ``list(A=, e=)``, which `what` names in errors."""
    options = read_options(given, ("A", "e"), what)
    if options and "A" not in options:
        raise InputError(f"{what} needs the matrix A of the constraints Ax = e.")
    return checked_rows(options.get("A", np.zeros((0, n))), options.get("e"), n, f"A of {what}")


def checked_rows(rows: Any, values: Any, n: int, what: str) -> tuple[Matrix, Floats]:
    """A matrix of `n` columns, and one finite value for each of its rows. Only a large sparse one stays sparse."""
    matrix: Matrix
    if sp.issparse(rows) and rows.ndim == 2 and not is_small(*rows.shape):
        matrix = finite_matrix(rows, what)
    else:
        matrix = np.atleast_2d(finite_array(rows, what))
    count = matrix.shape[0]
    targets = finite_array(0.0 if values is None else values, f"The values e for {what}").ravel()
    if matrix.ndim != 2 or matrix.shape[1] != n:
        raise InputError(f"{what} has shape {matrix.shape}, but needs one column for each of the {n} nodes.")
    if len(targets) not in (1, count):
        raise InputError(f"{what} has {count} rows, but e has {len(targets)} values. Give one for each row.")
    return matrix, np.broadcast_to(targets, count)


def independent_rows(rows: Matrix, values: Floats, known: Matrix, known_values: Floats) -> tuple[Matrix, Floats]:
    """Those rows that follow neither from each other nor from the independent rows `known`, with their values."""
    if not len(values):
        return dense(rows), values
    is_kept = np.zeros(len(values), bool)
    for part in independent_parts(rows, known):
        if part.blocks[0].size:
            triangle, order = qr(_unexplained(*part.blocks).T, mode="r", pivoting=True, check_finite=False)
            is_kept[part.rows[0][:, order[: np.count_nonzero(np.abs(np.diag(triangle)) > _DEPENDENT)]]] = True
    kept = np.flatnonzero(is_kept)
    if len(kept) < len(values) and (values.any() or known_values.any()):
        x = shortest_solution(stacked(known, rows[kept]), np.concatenate([known_values, values[kept]]))
        allowed = 100 * _DEPENDENT * np.sqrt((rows * rows).sum(axis=1)) * np.linalg.norm(x)
        if len(unmet := np.flatnonzero(np.abs(rows @ x - values) > allowed)):
            raise InputError(
                f"The constraints contradict each other: the others rule out rows {some(unmet)} (counting from 0). "
                "Correct their values e, or remove one; constr=TRUE counts as a row with the value 0."
            )
    return rows[kept], values[kept]


def _unexplained(rows: Floats, known: Floats) -> Floats:
    """The rows at length 1, less their projections on the independent rows `known`."""
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    units = rows / np.where(lengths > 0, lengths, 1)
    if not len(known):
        return units
    basis = np.linalg.qr(known.T)[0]
    return units - units @ basis @ basis.T


def _within(rows: Matrix, known: Matrix) -> bool:
    if rows.shape[0] > known.shape[0]:
        return False
    if not sp.issparse(rows) and not sp.issparse(known):
        return bool((np.linalg.norm(_unexplained(rows, known), axis=1) < _DEPENDENT).all())
    basis = orthonormal_rows(known)
    rest = rows - rows @ basis.T @ basis
    return bool(((rest * rest).sum(axis=1) < _DEPENDENT**2 * (rows * rows).sum(axis=1)).all())
