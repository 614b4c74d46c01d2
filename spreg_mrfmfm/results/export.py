"""The conversion of results to a GeoDataFrame, and to ArviZ's format."""

from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.checks import check_memory
from ..core.numerics import chunks
from ..inputs import Inputs
from ..likelihood.censored import observe
from ..mcmc.convergence import traces
from ..mcmc.outlier_draws import log_masses
from .fit import Clustered, Fit, Sampled
from .posterior import estimate, holding, interval

_ENDINGS = ("", "_lower", "_upper")
_GEOPACKAGE = ("fid", "geom")  # A GeoPackage reserves these names, in any letter case.


def _geometry_name(inputs: Inputs) -> Any:
    """Return the name of the user's geometry column, by default "geometry"."""
    return getattr(inputs.geometry, "name", None) or "geometry"


def on_the_map(inputs: Inputs, columns: dict[str, Any]) -> pd.DataFrame:
    """Return ``columns`` as a frame with the user's index, and any geometry and CRS."""
    table, geometry = pd.DataFrame(columns, index=inputs.index), inputs.geometry
    if geometry is None:
        return table
    import geopandas

    names = table.index.names
    names = [f"id_{n}" if str(n).casefold() in _GEOPACKAGE else n for n in names]
    table.index = table.index.set_names(names)
    table[shape := _geometry_name(inputs)] = geometry.array.copy()
    return geopandas.GeoDataFrame(table, geometry=shape, crs=geometry.crs)


def frame(fit: Fit) -> pd.DataFrame:
    """Return the table of each row's results, for ``to_frame``."""
    inputs = fit.inputs
    columns: dict[str, Any] = {}
    if isinstance(fit, Clustered):
        columns["cluster"] = fit.posterior.clusters
        columns["certainty"] = fit.posterior.certainty
        if fit.prob_outlier is not None:
            columns["prob_outlier"] = fit.prob_outlier
    columns |= {"predy": fit.predy, "residual": fit.residuals, "pearson": fit.pearson}
    if fit.imputed is not None:
        columns["imputed"] = fit.filled
    shape = _geometry_name(inputs)
    # A file stores the index as columns, so its names are taken too.
    reserved = [shape, *_GEOPACKAGE, *inputs.index.names]

    def add(name: str, *values: Array) -> None:
        """Add the column ``name`` and any bounds, prefixed if the name is taken."""
        taken = {str(each).casefold() for each in (*columns, *reserved)}
        while any((name + ending).casefold() in taken for ending in _ENDINGS):
            name = f"beta_{name}"
        columns.update(zip([name + e for e in _ENDINGS], values, strict=False))

    keys: dict[str, Any] = {"time": None, "id": inputs.ids}
    if (panel := inputs.areas.panel) and (periods := inputs.periods):
        keys["time"] = periods.labels[panel.period].rename(periods.name)
    named = [name for name in inputs.index.names if name is not None]
    levels = [(name, inputs.index.get_level_values(name).tolist()) for name in named]
    for kind, key in keys.items():
        if key is None or (key.name, key.tolist()) in levels:
            continue
        name = kind if key.name is None else key.name
        taken = [*columns, shape, *inputs.index.names]
        taken += _GEOPACKAGE if inputs.geometry is not None else ()
        while str(name).casefold() in {str(each).casefold() for each in taken}:
            name = f"{kind}_{name}"
        columns = {name: key.array} | columns
    local = fit.slopes[None]  # Any lower and upper bounds are stacked below the means.
    if isinstance(fit, Sampled):
        for name, draws in fit.posterior.draws.effects.items():
            if draws.ndim > 1:
                parts = chunks(*draws.shape[::-1])
                some = (draws[:, rows] for rows in parts)
                table = np.hstack([[estimate(v), *interval(v)] for v in some])
                add(name, *table[:, fit.posterior.place])
        bounds = fit.posterior.local_bounds()[..., : local.shape[2]]
        local = np.vstack([local, holding(bounds, local[0])])
    for j, name in enumerate(inputs.name_x):
        add(name, *local[..., j])
    return on_the_map(inputs, columns)


def _area_names(index: pd.Index) -> Array:
    """Return the index's labels as numbers or strings, which netCDF can store."""
    values = index.to_flat_index().to_numpy()
    return values if values.dtype.kind in "iuf" else np.array([str(v) for v in values])


def _row_coordinates(inputs: Inputs, rows: Any = slice(None)) -> dict[str, Any]:
    """Return xarray coordinates for ``rows``: their labels, and any ids and periods."""
    found: dict[str, Any] = {"area": _area_names(inputs.index)[rows]}
    if inputs.ids is not None:
        found["id"] = "area", _area_names(pd.Index(inputs.ids.tolist()))[rows]
    if (panel := inputs.areas.panel) and (periods := inputs.periods):
        labels = pd.Index(periods.labels.tolist())
        labels = labels if labels.dtype.kind in "iuf" else periods.names
        found["period"] = "area", _area_names(labels)[panel.period][rows]
    return found


def _monitored(fit: Clustered) -> dict[str, Array]:
    """Return the traces that convergence was judged on, by name, as (chain, draw).

    An average over models shuffles the draws of several runs together, which would hide
    chains that disagree. So each run's own traces are returned, repeated or thinned to
    the shape of the averaged draws.
    """
    found, total = {}, fit.run.draws.log_likelihood
    if len(fit.runs) == 1:
        return {"total_log_likelihood": total}
    for title, run in fit.runs.items():
        for name, trace in traces(run.target, run.schedule, run.draws).items():
            if np.ptp(trace):  # A constant has no R-hat.
                sizes = zip(total.shape, trace.shape, strict=True)
                at = (np.arange(n) * m // n for n, m in sizes)
                found[f"{title.lower().replace(' ', '_')}_{name}"] = trace[np.ix_(*at)]
    return found


def inference_data(fit: Sampled) -> Any:
    """Return the draws as ArviZ's ``InferenceData``, or a ``DataTree`` in ArviZ 1."""
    try:
        import arviz
        import xarray
    except ImportError as error:
        raise ImportError(
            "to_arviz() needs ArviZ, which is not installed. Run: pip install arviz"
        ) from error

    posterior, run, inputs = fit.posterior, fit.run, fit.inputs
    areas, lead = inputs.areas, run.draws.log_likelihood.shape
    n, kr = fit.local.shape
    clustered = isinstance(fit, Clustered)
    check_memory(
        8.0 * lead[0] * lead[1] * n * (kr * clustered + 3),
        f"to_arviz() with {lead[0] * lead[1]:,} draws of {n:,} areas",
        "Fit with fewer draws and a larger thin, or use to_frame() instead.",
    )
    log_mass = np.empty((lead[0] * lead[1], n))
    for rows, _, means, law in posterior.mean_draws(areas.design, areas.offset):
        given, at = observe(law, areas, rows), posterior.place[rows]
        log_mass[:, rows] = log_masses(posterior.draws, at, given, means)

    def variable(values: Array, *dims: str) -> tuple[tuple[str, ...], Array]:
        """Return the pair (dimension names, array) that defines an xarray variable.

        The first axis of ``values`` holds all the draws, and is split into
        (chain, draw). ``dims`` names the other axes.
        """
        return ("chain", "draw", *dims), values.reshape(*lead, *values.shape[1:]).copy()

    steps = {"chain": np.arange(lead[0]), "draw": np.arange(lead[1])}
    axes = _row_coordinates(inputs) | {"coefficient": list(inputs.name_x)}
    observed = _row_coordinates(inputs, areas.observed)
    attrs: dict[str, Any] = {
        "inference_library": "spreg_mrfmfm",
        "inference_library_version": version("spreg_mrfmfm"),
        "converged": int(fit.converged),  # netCDF has no booleans.
    }
    betas = posterior.cluster_coefficients[..., :kr]
    if isinstance(fit, Clustered):
        variables = {
            name: variable(trace.ravel())
            for name, trace in traces(run.target, run.schedule, run.draws).items()
            if name != "log_likelihood" and not name.startswith("mean_beta")
        }
        if fit.learns:
            variables["smoothness"] = variable(run.draws.smoothness.ravel())
        variables |= {k: variable(v.ravel()) for k, v in _monitored(fit).items()}
        variables["betas"] = variable(betas, "cluster", "coefficient")
        local = np.hstack(list(posterior.slope_draws(np.arange(n))))[..., :kr]
        variables["local_betas"] = variable(local, "area", "coefficient")
        labels = posterior.labels.take(areas.owners, axis=1)
        variables["labels"] = variable(labels.astype(np.int16), "area")
        axes["cluster"], attrs["smoothness"] = np.arange(len(fit.betas)), fit.smoothness
    else:
        variables = {"betas": variable(betas[:, 0], "coefficient")}
    for name, values in posterior.draws.effects.items():
        by_row = (values[:, posterior.place], "area") if values.ndim > 1 else (values,)
        variables[name] = variable(*by_row)
    total = {"total_log_likelihood": variable(posterior.draws.log_likelihood)}
    pointwise = {"y": variable(log_mass[:, areas.observed], "area")}
    counts = {"y": ("area", fit.y[areas.observed])}
    groups: dict[str, Any] = {
        "posterior": xarray.Dataset(variables, steps | axes, attrs),
        "sample_stats": xarray.Dataset(total, steps),
        "log_likelihood": xarray.Dataset(pointwise, steps | observed),
        "observed_data": xarray.Dataset(counts, observed),
    }
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xarray.DataTree.from_dict(groups)
