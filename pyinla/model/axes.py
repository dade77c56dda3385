"""The axes of an effect (nodes, groups, replicates): their labels, and how a row of data finds its place on each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from pyinla.arrays import Integers
from pyinla.errors import InputError, described, some, warn
from pyinla.geometry.locations import is_geometry
from pyinla.inputs.labels import distinct_labels, find_labels, numbering
from pyinla.inputs.numbers import refuse_disguised_text
from pyinla.inputs.options import MAX_COUNT, as_count
from pyinla.latent import LatentModel
from pyinla.latent.group_models import group_model, replicates
from pyinla.latent.sequence import in_sequence
from pyinla.linalg.entries import pointers_of
from pyinla.mesh import BaseMesh
from pyinla.model.terms import EvaluatedTerm, joined

#: A sequence may be filled out to this many steps, or to this many times its distinct values if that is more.
_MOST_STEPS, _MOST_FILL = 10_000, 20


@dataclass(frozen=True, eq=False)
class Axis:
    """One factor of a term's rows: its nodes, groups or replicates, each with the model that runs along it."""

    #: The column that it reads: ``index``, ``group`` or ``replicate``.
    key: str
    model: LatentModel
    labels: Any = None
    mesh: BaseMesh | None = None

    @property
    def size(self) -> int:
        return self.model.n if self.model.report is None else self.model.report.shape[0]

    def column(self, columns: Any) -> Any:
        return columns["coords" if self.key == "index" and "coords" in columns else self.key]

    def locates(self, columns: Any) -> bool:
        """Whether these columns hold places on the mesh, as opposed to labels."""
        if self.mesh is None:
            return False
        return self.labels is None or "coords" in columns or holds_points(self.column(columns))

    def row_columns(self, columns: Mapping[str, Any]) -> Mapping[str, Any]:
        """A term's `columns` as a model with `row_options` reads them."""
        columns = {"coords": columns["index"], **columns} if "index" in columns else columns
        if absent := [key for key in self.model.row_options if key not in columns]:
            raise InputError(f"this model needs {absent[0]}=, a column with one value a row.")
        return columns

    def projector(self, columns: Mapping[str, Any], outside: str = "raise") -> sp.csr_array:
        """The weight of each of the axis's rows in each row of a term's `columns`."""
        if self.key == "index" and self.model.row_options:
            columns = self.row_columns(columns)
            if self.model.basis is not None:
                return sp.csr_array(self.model.basis(columns, outside), dtype=float, copy=True)
            return _indicators(self.model.locate(columns), self.size)  # type: ignore[misc]
        if self.key != "index" and self.key not in columns:
            raise InputError(f"the term has a {self.key}= elsewhere, so this use of it needs one too.")
        column = self.column(columns)
        if self.mesh is not None and self.locates(columns):
            return self.mesh.projector(column, outside)
        places = find_labels(column, np.asarray(self.labels))
        if (places == -2).any():
            strays = pd.unique(np.asarray(column)[places == -2])
            if set(map(str, strays)) <= set(map(str, self.labels)):
                raise InputError(
                    f"the {self.key} holds {some(strays)}, and so do the labels of the model, but one has them as text"
                    " and the other does not. Convert one of them, as with astype(int) or astype(str)."
                )
            raise InputError(
                f"the {self.key} holds {some(strays)}, which {'is' if len(strays) == 1 else 'are'} not among the"
                f" {len(self.labels)} labels of the model ({some(self.labels)}). Check the data, the graph or values=."
            )
        return _indicators(places, self.size)

    @property
    def ids(self) -> np.ndarray:
        """A label for each row. Rows beyond the labelled ones continue their numbering, or repeat them."""
        if self.labels is None:
            return np.arange(self.size)
        if self.model.row_options and "ID" in (own := self.model.ids or {}):
            return own["ID"]
        labels = np.asarray(self.labels)
        if len(labels) == self.size:
            return labels
        if labels.dtype.kind in "iu" and np.array_equal(labels, labels[0] + np.arange(len(labels))):
            return labels[0] + np.arange(self.size)
        return np.resize(labels, self.size) if self.size % len(labels) == 0 else np.arange(1, self.size + 1)


def _indicators(places: Integers, size: int) -> sp.csr_array:
    """A matrix with a 1 at each row's place, and an empty row where that is negative."""
    pointers = pointers_of(is_placed := places >= 0)
    return sp.csr_array((np.ones(pointers[-1]), places[is_placed], pointers), shape=(len(places), size))


def holds_points(column: Any) -> bool:
    """Whether a column holds coordinate pairs or geometries."""
    if not isinstance(column, np.ndarray):
        return False
    return column.ndim == 2 or (column.dtype == object and any(map(is_geometry, column[:50])))


def outer_labels(column: Any, count: int | None, ordered: bool) -> np.ndarray:
    """The groups or replicates. Numbers run from 1 as in R-INLA, and an `ordered` sequence skips no step."""
    labels = distinct_labels(column)
    if not len(labels):
        raise InputError("every group or replicate is missing. Check that column.")
    if ordered:
        labels = in_sequence(column, labels, "group=")
    if isinstance(column, pd.Categorical) or labels.dtype.kind not in "iufM":
        filled = labels
    elif labels.dtype.kind in "iu" and labels[0] >= 0 and labels[-1] <= (count or 2 * len(labels)):
        first = min(labels[0], 1)
        filled = np.arange(first, max(labels[-1] + 1, first + (count or 0)))
    else:
        filled = regular_steps(labels) if ordered else labels
    if count is not None and len(filled) != count:
        raise InputError(f"ngroup or nrep is {count}, but there are {len(filled)} labels: {some(filled)}.")
    return filled


def regular_steps(labels: np.ndarray, fitted: np.ndarray | None = None) -> np.ndarray:
    """Sorted numbers or dates with every step between. A step is the least distance in `fitted` (or in them)."""
    fitted = labels if fitted is None else fitted
    if len(fitted) < 2:
        return labels
    places, known = _calendar(labels, fitted)
    step = np.diff(known).min()
    steps = (places - places[0]) / step
    if np.abs(steps - steps.round()).max() > 1e-6 or steps[-1] > max(_MOST_STEPS, _MOST_FILL * len(fitted)):
        raise InputError(
            f"the values {some(labels)} are not a moderate number of equal steps apart, which this model needs. Number"
            " the steps, or use group.mesh= or a model for irregular times such as 'ou' or 'rw1'."
        )
    filled = places[0] + step * np.arange(round(steps[-1]) + 1)
    if labels.dtype.kind == "M" and filled.dtype != labels.dtype:
        return (filled + (labels[0] - filled[0])).astype(labels.dtype)
    filled[steps.round().astype(int)] = places
    return filled


def _calendar(labels: np.ndarray, fitted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Dates that all fall on one day of their months, or on their last, count in months."""
    if labels.dtype.kind == "M":
        for shift in (np.timedelta64(0, "D"), np.timedelta64(1, "D")):
            dates = np.append(labels, fitted) + shift
            months = dates.astype("M8[M]")
            if len(np.unique(dates - months)) == 1:
                return months[: len(labels)], months[len(labels) :]
    return labels, fitted.astype(labels.dtype)


@dataclass(frozen=True, eq=False)
class StackLayout:
    """What R-INLA's ``inla.stack`` adds to the reading of an index."""

    #: Whether there is a matrix A, so that numbers are nodes and never places.
    projected: bool
    #: The range that each column had before the stack dropped its unused rows.
    spans: Mapping[str, Any]


def node_axis(
    model: LatentModel, terms: Sequence[EvaluatedTerm], options: Mapping[str, Any], stack: StackLayout
) -> Axis:
    mesh = model.mesh
    axis = Axis("index", model, model.labels, mesh)
    if model.row_options:
        return replace(axis, labels=np.arange(1, axis.size + 1))
    plain = [term for term in terms if "index" in term.columns and not holds_points(term.columns["index"])]
    if mesh is None and len(plain) < len(terms):
        raise InputError("this model takes labels, not locations. For a field over locations, use model='spde'.")
    count = (model.indexed or axis.size) if model.labels is None else len(model.labels)
    if "n" in options and as_count(options["n"], "n") not in (count, model.n, axis.size):
        raise InputError(f"n={options['n']} does not match the model's {count} nodes. Leave it out.")
    if not plain or (model.labels is not None and not _relabelled(model, options)):
        return axis
    index = joined([term.columns["index"] for term in plain])
    if mesh is not None and mesh.dimension == 1 and not stack.projected and _on_line(index, mesh, options):
        return axis
    if isinstance(index, np.ndarray):
        if mesh is not None and mesh.dimension > 1 and index.dtype.kind == "f" and np.nansum(index % 1):
            raise InputError("the mesh needs both coordinates of each row, as in f(field, coords=cbind(x, y), ...).")
        names = [term.symbolic.index_name for term in plain]
        index = np.concatenate([index, *(stack.spans[name] for name in names if name in stack.spans)])
    return replace(axis, labels=numbering(index, count, options.get("values")))


def _relabelled(model: LatentModel, options: Mapping[str, Any]) -> bool:
    """Whether ``values=`` names the nodes of a model that brings labels of its own, such as a graph's."""
    return "values" in options and not np.array_equal(np.ravel(options["values"]), model.labels)


def _on_line(index: Any, mesh: BaseMesh, options: Mapping[str, Any]) -> bool:
    """Whether numbers are places on a 1-D mesh, as opposed to the numbers of its nodes."""
    if "values" in options:
        return False
    labels = distinct_labels(index)
    if isinstance(options.get("model"), str) or labels.dtype.kind != "i" or labels[0] < 0 or labels[-1] > mesh.n:
        return True
    if any(np.array_equal(mesh.loc, np.arange(mesh.n) + base) for base in (0, 1)):
        return True
    raise InputError(
        f"the index could hold places on the mesh or numbers of its nodes. Write coords= for places, or"
        f" values=1:{mesh.n} for numbers."
    )


def outer_axes(term: EvaluatedTerm, columns: Mapping[str, Any], stack: StackLayout) -> list[Axis]:
    """The groups and the replicates of the term that `use` defines, whose `columns` cover all its uses."""
    axes, options = [], term.options
    if "group" in columns:
        axes.append(_group_axis(_spanned("group", term, columns, stack), options))
    elif options.get("control_group") or "group_mesh" in options:
        raise InputError("control.group and group.mesh need group=, the column that holds each row's group.")
    if "replicate" in columns:
        labels = outer_labels(_spanned("replicate", term, columns, stack), _count(options, "nrep"), ordered=False)
        axes.append(Axis("replicate", replicates(labels), labels))
    return axes


def _spanned(key: str, term: EvaluatedTerm, columns: Mapping[str, Any], stack: StackLayout) -> Any:
    span = stack.spans.get(term.symbolic.options[key].text)
    return columns[key] if span is None else np.append(columns[key], span)


def _count(options: Mapping[str, Any], key: str) -> int | None:
    return as_count(options[key], key, most=MAX_COUNT) if key in options else None


def _group_axis(column: Any, options: Mapping[str, Any]) -> Axis:
    control, knots = options.get("control_group"), options.get("group_mesh")
    if knots is not None:
        if not isinstance(knots, BaseMesh) or knots.dimension != 1:
            raise InputError(f"group.mesh must come from mesh_1d(knots), not be {described(knots)}.")
        return Axis("group", group_model(np.arange(1, knots.n + 1), control), None, knots)
    ordered = isinstance(control, Mapping) and str(control.get("model")).lower() in ("ar1", "ar", "rw1", "rw2")
    if ordered:
        refuse_disguised_text(column, "group=")
    labels = outer_labels(column, _count(options, "ngroup"), ordered)
    if len(labels) == 1 and not (isinstance(control, Mapping) and "graph" in control):
        warn("group= holds a single group, so there is no correlation between groups to estimate. It is left out.")
        model = replicates(labels)
        model.extends = None
    else:
        model = group_model(labels, control)
    return Axis("group", model, model.labels)
