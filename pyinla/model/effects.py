"""A random effect: all terms of one name, with their latent model. A copy is β times another effect."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
import scipy.sparse as sp

from pyinla.arrays import Floats
from pyinla.errors import InputError, UnsupportedError, nearest
from pyinla.formula.terms import SLOPES
from pyinla.graph import read_graph
from pyinla.inputs.edition import edition
from pyinla.inputs.labels import missing
from pyinla.inputs.options import as_count, as_flag
from pyinla.latent import LatentModel
from pyinla.latent.base import held
from pyinla.latent.own import checked, instance_for
from pyinla.latent.term import Term
from pyinla.latent.wrappers.constrained import Constrained, WithDiagonal, read_constraint
from pyinla.latent.wrappers.kronecker import Kronecker
from pyinla.latent.wrappers.rebased import well_conditioned
from pyinla.linalg.entries import stored_entries
from pyinla.linalg.row_products import row_kronecker
from pyinla.linalg.subspaces import stacked
from pyinla.model.axes import Axis, StackLayout, holds_points, node_axis, outer_axes
from pyinla.model.frame import Frame
from pyinla.model.latent_gaussian import LatentBlock
from pyinla.model.projector import Piece, Projector, Scale
from pyinla.model.slopes import slope_axes
from pyinla.model.terms import (
    COMMON,
    IGNORED,
    ROW_OPTIONS,
    EvaluatedTerm,
    check_options,
    find_model,
    joined,
    kind_of,
    naming_term,
)
from pyinla.priors import IDENTITY, Hyperparameter, make_prior
from pyinla.priors.hyperparameter import OLD_STYLE, configure_from
from pyinla.priors.transforms import within

#: The key of the data's spread among an effect's options. No model's own option is spelled so.
SPREAD = "data spread"


@dataclass(frozen=True, eq=False)
class Effect:
    """The nodes that all terms of one name share. A copy is its source's effect with a `scale`."""

    #: The name of the term that defines it. For a copy, that is the source's name.
    name: str
    #: The model's name, for the summary.
    kind: str
    #: The nodes, and then any groups and replicates.
    axes: tuple[Axis, ...]
    #: Its latent model, with its places in x and in θ.
    block: LatentBlock
    #: What it was built from: the defining term's options with their graphs read, and the data's spread.
    options: Mapping[str, Any]
    #: For a copy, the β that multiplies it.
    scale: Scale | None = None
    #: For a smooth copy, the matrix that gives β at each row of the first axis, from θ at the place of `scale` and on.
    spline: Floats | None = None

    @property
    def latent(self) -> LatentModel:
        """The Kronecker product of the models of `axes`, with the first running fastest."""
        return self.block.latent

    @property
    def size(self) -> int:
        """The number of rows in its table."""
        return int(math.prod(axis.size for axis in self.axes))

    @property
    def own_theta(self) -> slice:
        """The places in θ of the term's hyperparameters. Those of a copy are only what scales it."""
        if self.scale is None:
            return self.block.theta
        return slice(self.scale.place, self.scale.place + (1 if self.spline is None else self.spline.shape[1]))

    @cached_property
    def _factors(self) -> list[tuple[Scale | None, Floats | None]]:
        """Pairs of a scale and a weight for each row of the table, or None for 1. A row's factor is Σ scale·weight."""
        count = self.axes[0].size
        copied: list[tuple[Scale | None, Floats | None]] = [(self.scale, None)]
        if self.spline is not None:
            # Nodes that prediction has added have no covariate, and the copy does not read them.
            columns = np.pad(self.spline, [(0, max(count - len(self.spline), 0)), (0, 0)])[:count].T
            places = range(self.own_theta.start, self.own_theta.stop)
            copied = [(Scale(k, IDENTITY), np.resize(each, self.size)) for k, each in zip(places, columns, strict=True)]
        if not (multipliers := self.axes[0].model.multipliers):
            return copied
        owners = np.full(count, -1)
        for k, multiplier in enumerate(multipliers):
            owners[multiplier.rows] = k
        owners = np.resize(owners, self.size)
        factors: list[tuple[Scale | None, Floats | None]] = []
        for scale, weights in copied:
            own = [Scale(self.block.theta.start + each.place, each.transform, scale) for each in multipliers]
            for k, product in enumerate([scale, *own], -1):
                factors.append((product, (owners == k) * (1.0 if weights is None else weights)))
        return factors

    def factor(self, theta: Floats) -> Floats | float:
        """What multiplies each row of its table at `theta`."""
        return sum(
            (1.0 if scale is None else scale(theta)) * (1.0 if weights is None else weights)
            for scale, weights in self._factors
        )

    def pieces(self, term: EvaluatedTerm, outside: str = "raise") -> list[Piece]:
        """The entries of the projector that take x to this effect's value in each row of `term`."""
        is_plain = len(self.axes) == 1 and term.local is None and all(each is None for _, each in self._factors)
        if is_plain and self.latent.node_basis is not None:
            return [self._piece_on_nodes(term, self.latent.node_basis)]
        with naming_term(term.symbolic):
            matrix = reduce(row_kronecker, [axis.projector(term.columns, outside) for axis in self.axes])
        if term.weights is not None:
            matrix.data = matrix.data * np.repeat(term.weights, np.diff(matrix.indptr))
        if term.local is not None:
            with naming_term(term.symbolic, "A_local"):
                matrix = matrix + _local_rows(term.local, self.size)
        matrix.eliminate_zeros()
        return self._pieces_of(matrix)

    def _piece_on_nodes(self, term: EvaluatedTerm, node_basis: Callable[..., Any]) -> Piece:
        """As `pieces`, without the way through the table's rows. Rows of weight zero are never evaluated."""
        with naming_term(term.symbolic):
            columns = self.axes[0].row_columns(term.columns)
            count = len(columns[self.latent.row_options[0]])
            weights = np.ones(count) if term.weights is None else term.weights
            used = np.flatnonzero(weights)
            entries = sp.coo_array(node_basis(columns, used))
        rows = used.astype(entries.row.dtype)[entries.row]
        return Piece(rows, entries.col + self.block.nodes.start, entries.data * weights[rows], self.scale)

    def report(self, n: int) -> Projector:
        """The rows of its table, as a projector from all `n` nodes."""
        return Projector.of(self._pieces_of(sp.eye_array(self.size, format="csr")), (self.size, n))

    def plain_report(self, n: int) -> Projector:
        """As `report`, without the `factor` of each row."""
        return Projector.of([self._piece_of(sp.eye_array(self.size, format="csr"), None)], (self.size, n))

    def _pieces_of(self, on_rows: sp.csr_array) -> list[Piece]:
        return [
            self._piece_of(on_rows if weights is None else on_rows @ sp.diags_array(weights), scale)
            for scale, weights in self._factors
        ]

    def _piece_of(self, on_rows: sp.csr_array, scale: Scale | None) -> Piece:
        """From weights on the rows of the table to entries on x."""
        rows, cols, values = stored_entries(on_rows if self.latent.report is None else on_rows @ self.latent.report)
        return Piece(rows, cols + self.block.nodes.start, values, scale)

    @cached_property
    def ids(self) -> dict[str, np.ndarray]:
        """The columns that label the term's rows: ``ID``, then any of the model's own, its group and its replicate."""
        columns: dict[str, np.ndarray] = {}
        inner = 1
        for axis in self.axes:
            named = {"ID": axis.ids, **(axis.model.ids or {})} if axis.key == "index" else {axis.key: axis.ids}
            if axis.key == "group" and axis.mesh is not None:
                named = {"group": axis.mesh.centres}  # type: ignore[attr-defined]
            columns |= {key: np.resize(np.repeat(ids, inner), self.size) for key, ids in named.items()}
            inner *= axis.size
        return columns


def make_effect(terms: Sequence[EvaluatedTerm], spread: float, stack: StackLayout) -> Effect:
    """Build the effect that the first of `terms` defines, on the labels of all, which include those of its copies."""
    first, given = terms[0], terms[0].options.get("model", "iid")
    with naming_term(first.symbolic, "model"):
        asked = find_model(given)
    own = asked.options if isinstance(asked, type) else ()
    check_options(first, (*own, *asked.row_options, *COMMON, *first.columns.keys() & {SLOPES}))
    with naming_term(first.symbolic):
        terms = [_with_all_nodes(term, first, asked) for term in terms]
        columns = _joined_columns(terms)
        resolved = {SPREAD: spread, **_with_graphs_read(first.options, own)}
        options = {**resolved, **{key: columns[key] for key in asked.row_options if key in columns}}
        index = columns.get("coords", columns.get("index"))
        if index is not None and missing(index).all():
            raise InputError("the index is missing in every row. Check that column.")
        model = _built(asked, Term(first.name, kind_of(given), index, options, resolved[SPREAD]), own)
        nodes = node_axis(_wrapped(model, options, own), terms, options, stack)
        outer = outer_axes(replace(first, options=options), columns, stack)
        # A flat direction across groups has its density in the walk's own nodes, so another basis would change mlik.
        if edition() > 1 and not any(held(axis.model, "null_space").shape[1] for axis in outer):
            nodes = replace(nodes, model=well_conditioned(nodes.model, resolved[SPREAD]))
        axes = (*slope_axes(first, columns, resolved[SPREAD]), *outer) if SLOPES in columns else (nodes, *outer)
        latent = reduce(Kronecker, [axis.model for axis in axes])
    # The block stands at the start of x and of θ, until the arrangement gives it its place.
    block = LatentBlock(f"f({first.name})", latent, slice(0, latent.n), slice(0, len(latent.hyperparameters)))
    return Effect(first.name, kind_of(given), axes, block, resolved)


def _local_rows(local: sp.csr_array, size: int) -> sp.csr_array:
    if local.shape[1] != size:
        raise InputError(f"A.local has {local.shape[1]} columns, but the term has {size} nodes. They must match.")
    return local


def _with_all_nodes(term: EvaluatedTerm, first: EvaluatedTerm, model: LatentModel | type[LatentModel]) -> EvaluatedTerm:
    """A term that only ``A.local`` places, with columns that list all the labels of the nodes that it weights."""
    if term.local is None or "index" not in term.columns or not missing(term.columns["index"]).all():
        return term
    counts = {
        key: as_count(first.options.get(count, 1), count) for key, count in (("group", "ngroup"), ("replicate", "nrep"))
    }
    nodes = np.arange(1, term.local.shape[1] // (counts["group"] * counts["replicate"]) + 1)
    own = None if isinstance(model, type) else model.labels
    labels = {key: np.arange(1, count + 1) for key, count in counts.items() if key in term.columns}
    labels["index"] = first.options.get("values", nodes if own is None else own)
    return replace(term, columns=labels)


def fixed_effect_prior(term: EvaluatedTerm) -> tuple[float, float]:
    """The prior mean and precision of a term whose model declares it a fixed effect."""
    asked, theta = find_model(term.options["model"]), np.zeros(0)
    check_options(term, ("model", *asked.options, *IGNORED))
    with naming_term(term.symbolic):
        model = instance_for(
            asked, Term(term.name, kind_of(term.options["model"]), term.columns["index"], term.options)
        )
        if model.n != 1 or model.hyperparameters:
            raise InputError("a model with fixed_effect=True must have one node and no hyperparameters.")
    mean = model.mean(theta)
    return 0.0 if mean is None else mean[0], model.values(theta)[0]


def learned_options(term: EvaluatedTerm, effect: Effect | None, defines: bool) -> dict[str, Any]:
    """A term's options as its `effect` was built from them, with None for NULL.

    The term that `defines` the effect also gets what was chosen from the data: the spread, a mesh, a field's priors.
    """
    options = {key: None for key in term.symbolic.options if key not in term.columns} | dict(term.options)
    # Like a column, it belongs to the rows.
    options.pop("A_local", None)
    if effect is None or effect.name != term.name:
        return options
    options |= {key: effect.options[key] for key in options if key in effect.options}
    if not defines:
        return options
    options[SPREAD] = effect.options[SPREAD]
    if isinstance(name := term.options.get("model"), str):
        kind, model = find_model(name), effect.axes[0].model
        chosen = {key: value for key, value in prior_statements(model).items() if key not in effect.options}
        chosen |= model.recipe[1] if model.recipe else {}
        options |= {key: value for key, value in chosen.items() if key in kind.options and key not in kind.row_options}
    return options


def prior_statements(latent: LatentModel) -> dict[str, list[float]]:
    """A field's PC priors as the arguments that state them, such as ``prior_range``, to spell out its defaults."""
    return {
        f"prior_{each.key}": list(each.prior.stated)
        for each in latent.hyperparameters
        if each.prior and each.prior.stated
    }


def _built(asked: LatentModel | type[LatentModel], term: Term, own: Sequence[str]) -> LatentModel:
    """The model with the user's priors. An instance that the user made is left as it is."""
    model = instance_for(asked, term)
    priors = {key: value for key, value in term.options.items() if key not in own}
    model.hyperparameters = configure_from(model.hyperparameters, priors, f"the model {term.model!r}")
    return checked(model)


def _with_graphs_read(options: Mapping[str, Any], own: Sequence[str]) -> dict[str, Any]:
    """The options with a `Graph` for each file or foreign graph, so that a saved fit can hold what was fitted."""
    read = dict(options)
    if "graph" in own and "graph" in options:
        read["graph"] = read_graph(options["graph"])
    if isinstance(control := options.get("control_group"), Mapping) and control.get("graph") is not None:
        read["control_group"] = {**control, "graph": read_graph(control["graph"])}
    return read


def _joined_columns(terms: Sequence[EvaluatedTerm]) -> dict[str, Any]:
    """Each column over all `terms`. Locations count as ``coords`` however they were given."""
    found: dict[str, list[Any]] = {}
    for term in terms:
        for key, column in term.columns.items():
            if key in ("group", "replicate") and key not in terms[0].columns:
                raise InputError(f"it has no {key}= where it is defined, so f({term.name}) cannot have one.")
            found.setdefault("coords" if key == "index" and holds_points(column) else key, []).append(column)
    return {key: joined(columns) for key, columns in found.items()}


def _wrapped(model: LatentModel, options: Mapping[str, Any], own: Sequence[str]) -> LatentModel:
    """The model with the constraints and the diagonal that `options` ask for, besides those that are its `own`."""
    rows, values = np.zeros((0, model.n)), np.zeros(0)
    if "constr" not in own and as_flag(options.get("constr", model.constrained), "constr"):
        rows = held(model, "sum_to_zero")
        values = np.zeros(rows.shape[0])
    if "extraconstr" in options:
        size = model.n if model.report is None else model.report.shape[0]
        extra, targets = read_constraint(options["extraconstr"], size, "extraconstr")
        if any(abs(extra[:, multiplier.rows]).sum() for multiplier in model.multipliers):
            raise UnsupportedError("extraconstr on rows that a hyperparameter multiplies is not implemented.")
        extra = extra if model.report is None else extra @ model.report
        rows, values = stacked(rows, extra), np.append(values, targets)
    rankdef = None if "rankdef" in own else options.get("rankdef")
    if len(values) or rankdef is not None:
        model = Constrained(model, rows, values, rankdef)
    return WithDiagonal(model, options["diagonal"]) if options.get("diagonal") else model


_COPY_OPTIONS = ("copy", "hyper", "range", "same_as", "model", "A_local")
_SMOOTH_COPY_OPTIONS = ("scopy", "hyper", "control_scopy", "model", "A_local")
#: A copy takes these from its source, and may repeat them.
_INHERITED = ("ngroup", "nrep", "control_group", "group_mesh", "values", "n")


def source_of(term: EvaluatedTerm, defined: Mapping[str, EvaluatedTerm]) -> str:
    """The name of the term that `term` copies."""
    key, own = ("scopy", _SMOOTH_COPY_OPTIONS) if "scopy" in term.options else ("copy", _COPY_OPTIONS)
    check_options(term, (*own, *_INHERITED, *ROW_OPTIONS, *term.columns, *OLD_STYLE, *IGNORED))
    source = term.copied
    sources = [name for name, other in defined.items() if other.copied is None]
    with naming_term(term.symbolic, key):
        if not isinstance(source, str):
            raise InputError(f'{key}= takes the name of a term in quotes, as in {key}="i".')
        if source not in sources:
            what = "is itself a copy" if source in defined else "is not a random term"
            raise InputError(f"{source!r} {what}. {nearest(source, sources)}")
        if differing := _differing(term, defined[source]):
            raise InputError(f"a copy has the {differing[0].replace('_', '.')} of its source. Leave it out.")
    return source


def _differing(copy: EvaluatedTerm, source: EvaluatedTerm) -> list[str]:
    mine, theirs = copy.symbolic.options, source.symbolic.options
    keys = [key for key in _INHERITED if key in mine and key in theirs and not mine[key].same_as(theirs[key])]
    if kind_of(copy.options.get("model", "copy")) not in ("copy", "scopy", kind_of(source.options.get("model", "iid"))):
        keys.append("model")
    return keys


def beta_of(term: EvaluatedTerm) -> Hyperparameter:
    """The hyperparameter β of a copy."""
    with naming_term(term.symbolic):
        transform = within(term.options.get("range"))
        beta = Hyperparameter(
            "beta",
            "Beta for {}",
            make_prior("normal", (1, 10)),
            transform,
            default=1.0,
            fixed=True,
            internal_label="Beta_intern for {}",
            aliases=("b",),
            rivals=("sign",),
        )
        (beta,) = configure_from([beta], term.options, "the copy")
    # R-INLA reads an initial value of 0 as "not set".
    return replace(beta, initial=None) if beta.initial == 0 and transform is IDENTITY else beta


def terms_by_name(frames: Sequence[Frame]) -> dict[str, list[EvaluatedTerm]]:
    """Each name's terms, with the one that defines it first. The others may repeat its options or leave them out."""
    terms: dict[str, list[EvaluatedTerm]] = {}
    for frame in frames:
        for term in frame.covariates.terms:
            terms.setdefault(term.name, []).append(term)
    for each in terms.values():
        first = max(each, key=lambda term: len(term.options))
        each.insert(0, each.pop(each.index(first)))
        for term in each[1:]:
            _check_agreement(term, first)
    return terms


def _check_agreement(term: EvaluatedTerm, first: EvaluatedTerm) -> None:
    defining = first.symbolic.options
    repeated = {key for key, node in term.symbolic.options.items() if key in defining and node.same_as(defining[key])}
    keys = [key for key in term.symbolic.options if key not in term.columns and key not in repeated]
    keys += [SLOPES] * (SLOPES in first.columns and SLOPES not in repeated)
    if keys or term.is_fixed != first.is_fixed:
        key = keys[0] if keys else "model"
        raise term.symbolic.error(
            f"f({term.name}) is shared between the formulas, but they give it different {key.replace('_', '.')}=."
            " Make them agree, or give the terms different names.",
            key,
        )
