"""`inla`: from a formula and data to a fit."""

import inspect
import time
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, Literal

from pyinla.arrays import Column, Data
from pyinla.call import Call, read_gcpo
from pyinla.engine.controls import ControlInla, EngineControls
from pyinla.engine.posterior import solve
from pyinla.engine.remote import ExecutorLike
from pyinla.errors import InputError, UnsupportedError, described, nearest, recording_warnings
from pyinla.families import Family
from pyinla.fit import Fit
from pyinla.formula import Formula
from pyinla.formula.updating import with_other_columns
from pyinla.geometry.layers import Rasters
from pyinla.inputs.caller import caller_names
from pyinla.inputs.frames import is_frame, is_table
from pyinla.inputs.options import as_count
from pyinla.model.assembly import Model
from pyinla.model.controls import ControlFixed, ControlMode, ControlPredictor, ModelControls, read_quantiles
from pyinla.model.likelihood import Likelihood
from pyinla.numerics.arithmetic import quiet_arithmetic
from pyinla.results.checks.at_fit import check_solution
from pyinla.results.combinations import Lincombs, check_lincomb
from pyinla.results.solution import Solution

#: Arguments of R-INLA's function that steer only its own machinery. They change nothing.
IGNORED_ARGUMENTS = (
    *("inla_mode", "keep", "working_directory", "silent", "safe", "debug"),
    *("control_results", "control_lincomb", "control_pardiso", "inla_call", "blas_num_threads", "only_hyperparam"),
)
#: Arguments of R-INLA's function that are not implemented, and what to do instead.
LACKING_ARGUMENTS = {
    "selection": "Give it to posterior_sample(n, fit, selection=), for joint draws of those nodes.",
    "contrasts": "Use relevel() in the formula, or put the contrasts' columns in the data.",
    "control_expert": "Leave it out. fit.cpo, cpo(fit) and group_cv(fit) leave rows out.",
    "control_update": "Fit the old and the new data together.",
    "link_covariates": "Put the covariates in the formula.",
    "lp_scale": "Scale a term in a copy of it, as in f(j, copy='i', fixed=FALSE).",
    "control_lp_scale": "Scale a term in a copy of it, as in f(j, copy='i', fixed=FALSE).",
    "dispformula": "Write dispersion='~ z'.",
    "ziformula": "Write zero='~ z'.",
    "strata": "Give each stratum a Likelihood of its own.",
}

#: The defaults that `setOption` can change.
DEFAULTS: dict[str, Any] = {"num_threads": None}

FamilyLike = str | Family | type[Family]
#: A dict of options whose keys are not listed in its type, or are written with R's dots.
Options = Mapping[str, object]


def inla(
    formula: str | Formula | Likelihood | Sequence[Likelihood],
    family: FamilyLike | Sequence[FamilyLike] = "gaussian",
    data: Data | None = None,
    *,
    E: Column | None = None,
    Ntrials: Column | None = None,
    offset: Column | None = None,
    scale: Column | None = None,
    weights: Column | None = None,
    dispersion: str | None = None,
    zero: str | None = None,
    detection: str | None = None,
    quantiles: Sequence[float] = (0.025, 0.5, 0.975),
    lincomb: Lincombs | Sequence[Lincombs] | None = None,
    control_family: Options | Sequence[Options] | None = None,
    control_fixed: ControlFixed | Options | None = None,
    control_predictor: ControlPredictor | Options | None = None,
    control_inla: ControlInla | Options | None = None,
    control_compute: Options | None = None,
    control_mode: ControlMode | Options | None = None,
    control_hazard: Options | None = None,
    covariates: Rasters | None = None,
    priors: Literal["scaled", "rinla"] | None = None,
    na_action: Literal["raise", "drop", "zero"] = "raise",
    env: Mapping[str, object] | None = None,
    num_threads: int | str | None = None,
    executor: ExecutorLike | None = None,
    verbose: bool = False,
    **ignored: object,
) -> Fit:
    """Fit a latent Gaussian model by integrated nested Laplace approximation (Rue, Martino and Chopin, 2009).

    The ``control_*`` arguments are dicts of R-INLA's options. A key may have dots in place of its underscores.

    Parameters
    ----------
    formula : str, pyinla.formula.Formula, or list of Likelihood
        An R-INLA formula, in R's dialect or Python's. Its names are looked up in `data`, `env` and the caller.
    family : str or Family, default "gaussian"
        `list_models` has the names. A response with several columns takes a list, with one for each.
    data : DataFrame or dict, optional
        A pandas, GeoPandas or Polars frame, or a dict of arrays. Rows with a missing response are predicted.
    E, Ntrials, offset, scale, weights : str or array_like of shape (rows,), optional
        Exposures, numbers of trials, an offset, multipliers of the precision, and multipliers of the
        log-likelihood, each as a column's name or an array. By default the offset is 0 and the others are 1.
    dispersion, zero, detection : str, optional
        A second formula of fixed effects, such as ``"~ z"``: for the family's log precision (or its like, such as the
        log size of ``"nbinomial"``), the logit of an extra zero, or the logit of detection in ``"occupancy"`` and
        ``"nmix"``. Its coefficients are hyperparameters with names such as ``"dispersion: z"``. In `detection`, ``w``
        may stand for the columns ``w1``, ``w2``, … of the visits.
    quantiles : sequence of float, default (0.025, 0.5, 0.975)
        The levels in the tables.
    lincomb : optional
        Linear combinations from `make_lincomb` or `make_lincombs`, for ``summary_lincomb_derived``.
    control_family : dict, or a list with one for each family
        The likelihood. ``doc(family)`` shows its links, its hyperparameters and any options of its own.

        - ``link`` (the family's first): the link's name. ``control_link={"model": name}`` is the same.
        - ``hyper`` (R-INLA's priors): for each hyperparameter, a dict of ``prior``, ``param``, ``initial`` on the
          internal scale (from the data) and ``fixed`` (False). These four may also stand beside ``hyper``.
        - ``variant`` (0): the parameterisation of a negative binomial or a lifetime.
        - ``control_link={"model": "quantile", "quantile": 0.9}``: η is for that quantile, in families with this link.
        - ``link_simple`` ("logit"): the link of a second predictor, as of the zeros in ``"0poisson"``.
        - ``cenpoisson_I``: the lowest and highest censored count. ``control_bgev``: see ``doc("bgev")``.
        - Without effect: ``gev_scale_xi``.
    control_fixed : dict
        The normal priors of the fixed effects.

        - ``mean`` (0) and ``prec`` (0.001): a number, or a dict by name with a ``"default"``.
        - ``mean_intercept`` (0) and ``prec_intercept`` (0, which is flat).
        - ``expand_factor_strategy`` ("model.matrix"): "inla" gives every level of a factor a column.
        - ``remove_names`` (none): the names of columns to leave out of the design.
        - ``cdf`` (none): points at which ``summary_fixed`` gets a column such as ``0cdf``, the probability of 0 or
          less.
        - ``quantiles`` (the fit's): the levels in ``summary_fixed``.
        - Without effect: ``compute``, ``correlation_matrix``.
    control_predictor : dict
        The linear predictor.

        - ``A`` (None): a matrix that takes the formula's rows to the response's, as from `stack_A`.
        - ``link`` (None): with several families, the number from 1 of the family of each row with no response.
        - ``cdf`` (none): as in `control_fixed`, for the linear predictor. The fitted values get the same
          probabilities, named by the inverse link of each point.
        - ``quantiles`` (the fit's): the levels in the tables of the linear predictor and the fitted values.
        - Without effect: ``compute``, ``precision``.
    control_inla : dict
        The approximation.

        - ``preset`` ("auto"): "rinla" gives R-INLA's own approximations, to reproduce its printed numbers.
        - ``strategy`` ("auto"): the approximation of the latent field. "auto" estimates the error of Laplace's
          method, and where that matters uses quadrature over independent clusters, or else expectation propagation.
          "gaussian" is always Laplace's, and "ep" always propagation. "simplified.laplace" or "adaptive", and
          "laplace", give Laplace's skewed marginals.
        - ``int_strategy`` ("auto"): the values of the hyperparameters. Also "grid", "ccd", and "eb" for the mode alone.
        - ``dz`` (0.8 for one hyperparameter, else 1.4): the step of "grid", in standard deviations.
        - ``diff_logdens`` (6 for one hyperparameter, 3 + d/2 for d): the drop in log density at which "grid" ends.
        - ``control_vb`` (``{"enable": "auto"}``): whether the means get the variational correction.
        - ``solver`` ("auto"): "embedded" is the sparse Cholesky factor, and "cholmod" the same by scikit-sparse.
          "iterative" needs no factor, and has a small Monte Carlo error. "auto" takes it where a factor would be far
          slower, as for large crossed factors or space-time fields, and otherwise "embedded".
        - Without effect: ``h``, ``tolerance``, ``tolerance_f``, ``tolerance_g``, ``tolerance_x``, ``tolerance_step``,
          ``restart``, ``optimiser``, ``reordering``, ``cmin``, ``step_len``, ``stencil``, ``stupid_search``,
          ``use_directions``, ``num_gradient``, ``num_hessian``, ``optimise_strategy``, ``force_diagonal``, ``fast``,
          ``npoints``, ``verbose``, ``parallel_linesearch``, ``interpolator``, ``diagonal``, ``b_strategy``,
          ``lincomb_derived_only``, ``lincomb_derived_correlation_matrix``, ``adaptive_max``, ``huge``,
          ``numint_maxfeval``, ``compute_initial_values``.
    control_compute : dict
        Every result is computed when it is first used, so these are all without effect: ``config``, ``dic``,
        ``waic``, ``cpo``, ``po``, ``mlik``, ``hyperpar``, ``q``, ``graph``, ``smtp``, ``openmp_strategy``,
        ``return_marginals``, ``return_marginals_predictor``, ``save_memory``, ``internal_opt``, ``residuals``,
        ``likelihood_info``, ``gdensity``. Only ``control_gcpo``
        counts: a dict of the arguments of `group_cv`, for ``fit.gcpo``.
    control_mode : dict
        Where the search for the hyperparameters starts.

        - ``theta`` (from the data): internal values of the free hyperparameters.
        - ``result`` (None): a fit, whose mode serves as ``theta``.
        - ``fixed`` (False): whether to hold the hyperparameters there.
        - ``restart`` (True): the search always runs. With False it warns if it ends far from ``theta``.
        - Without effect: ``x``.
    control_hazard : dict
        The log baseline hazard of the family "coxph".

        - ``model`` ("rw1"): also "rw2" or "iid".
        - ``n_intervals`` (15), or ``cutpoints`` (None) for the intervals' ends.
        - ``strata_name`` (None): a column whose levels each get a baseline of their own.
        - ``hyper`` (or ``prior``, ``param``, ``initial`` and ``fixed``), ``constr``, ``scale_model`` and
          ``diagonal``: as in ``f()``, with the model's defaults, except that ``constr`` is always True by default.
    covariates : raster, or a dict or list of them, optional
        Rasters that the formula reads as columns, at each row's location: a GeoTIFF's or NetCDF file's path, a rasterio
        data set or an xarray DataArray. A dict names them, and otherwise their bands' names count. The fit keeps them,
        so `Fit.predict` needs only locations.
    priors : {"scaled", "rinla"}, optional
        The priors that you leave out: set from the scale of the data, so that no unit matters, or R-INLA's defaults.
        By default "scaled" if a formula has a bar, as in ``(1 | g)``, or ``s()``, and otherwise "rinla".
    na_action : {"raise", "drop", "zero"}, default "raise"
        What a missing covariate, offset or exposure means.
    env : dict, optional
        Objects that the formula names, such as meshes and graphs.
    num_threads : int, optional
        The most threads to use; by default one for each core. The answer does not depend on it.
    executor : concurrent.futures.Executor or Dask client, optional
        Runs the design's points and the Hessian's columns, in place of the threads.
    verbose : bool, default False
        Whether to print the search's progress.
    **ignored
        Arguments that steer only R-INLA's own program: ``inla_mode``, ``keep``, ``working_directory``, ``silent``,
        ``safe``, ``debug``, ``control_results``, ``control_lincomb``, ``control_pardiso``, ``inla_call``,
        ``blas_num_threads`` and ``only_hyperparam``.

    Returns
    -------
    Fit

    Raises
    ------
    InputError
        If the data, the formula or an option cannot be used. `FormulaError` and `UnsupportedError` are kinds of it.
    ConvergenceError
        If the posterior has no mode that can be found.
    TooLargeError
        If the model would not fit in memory.

    Examples
    --------
    >>> from pyinla import datasets, inla
    >>> graph = datasets.load("oral_graph")
    >>> fit = inla('Y ~ f(region, model="besag", graph=graph)', "poisson", datasets.load("oral"), E="E")
    >>> fit.summary_hyperpar["0.5quant"].round().to_dict()
    {'Precision for region': 13.0}
    """
    return run(read_call(locals()), caller_names(), read_threads(num_threads), executor, verbose)


def read_call(given: Mapping[str, Any]) -> Call:
    """Read the arguments of `inla`, by their names."""
    for name in given["ignored"]:
        if cure := LACKING_ARGUMENTS.get(name.replace(".", "_")):
            raise UnsupportedError(f"The argument {name!r} of inla() is not implemented. {cure}")
        if name.replace(".", "_") not in IGNORED_ARGUMENTS:
            raise InputError(f"inla() has no argument {name!r}. {nearest(name, inspect.signature(inla).parameters)}")
    own = {field.name: given[field.name] for field in fields(Likelihood) if field.kw_only}
    return Call(
        _likelihoods(given["formula"], given["family"], given["data"], own),
        given["env"],
        ModelControls.read(
            given["control_fixed"],
            given["control_predictor"],
            given["control_mode"],
            given["na_action"],
            given["priors"],
        ),
        EngineControls.read(given["control_inla"]),
        read_quantiles(given["quantiles"]),
        given["lincomb"],
        gcpo=read_gcpo(given["control_compute"]),
        covariates=given["covariates"],
    )


def prepared(call: Call, caller: Mapping[str, Any]) -> Model:
    """The model, with every check made that needs no fit."""
    with quiet_arithmetic():
        model = call.model(caller)
        check_lincomb(model, call.lincomb)
    return model


def run(
    call: Call, caller: Mapping[str, Any], threads: int | None = None, executor: Any = None, verbose: bool = False
) -> Fit:
    began = time.perf_counter()
    # Each step asks for quiet arithmetic too, but only the outermost block pays for setting the BLAS threads.
    with recording_warnings() as warnings, quiet_arithmetic():
        call = call.with_rasters_read(caller)
        model = prepared(call, caller)
        posterior = solve(model.lgm, model.extra, call.engine_controls, threads, executor, verbose)
        call.model_controls.mode.warn_if_left(posterior.thetas[0, model.lgm.free], posterior.hessian)
        solution = Solution(call.resolved(model), model, posterior, warnings, time.perf_counter() - began)
        check_solution(solution)
    return Fit(solution)


def _likelihoods(formula: Any, family: Any, data: Any, own: dict[str, Any]) -> tuple[Likelihood, ...]:
    if isinstance(formula, str | Formula):
        if is_table(family):
            raise InputError("The second argument of inla() is the family. Pass the data as data=.")
        if isinstance(formula, str) and is_frame(data):
            formula = with_other_columns(formula, data.columns)
        return (Likelihood(formula, family, data, **own),)
    listed = list(formula) if isinstance(formula, list | tuple) else [formula]
    if not listed or not all(isinstance(each, Likelihood) for each in listed):
        raise InputError(
            f"formula must be text such as 'y ~ x', or a list of Likelihood objects, not {described(formula)}."
        )
    given = [key for key, value in own.items() if value is not None] + ["family"] * (family != "gaussian")
    if given:
        raise InputError(f"With a list of likelihoods, {given[0]} belongs in each Likelihood, not in inla().")
    plain = [Likelihood(**{field.name: getattr(each, field.name) for field in fields(Likelihood)}) for each in listed]
    return tuple(replace(each, data=data) if each.data is None else each for each in plain)


def read_threads(asked: Any) -> int | None:
    """R-INLA's form "4:1" counts as its first number."""
    asked = DEFAULTS["num_threads"] if asked is None else asked
    if isinstance(asked, str) and asked.partition(":")[0].isdigit():
        asked = int(asked.partition(":")[0])
    return None if asked is None else as_count(asked, "num_threads")
