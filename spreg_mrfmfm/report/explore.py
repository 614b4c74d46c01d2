"""A web map, through GeoPandas and folium."""

import re
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array
from ..posterior.fit import Clustered, Sampled
from . import plots, risk
from .canvas import geometry_of, periods_shown

_RISK_EDGES = (0.0, 0.25, 0.5, 0.67, 0.8, 0.91, 1.1, 1.25, 1.5, 2.0, 4.0, np.inf)
_KEYS = """
{% macro script(this, kwargs) %}
(function (map, keys, first) {
    var box = L.DomUtil.create("div", "leaflet-bar");
    box.style.cssText = "background: white; padding: 6px 10px; font-size: 13px";
    box.innerHTML = keys[first];
    var control = L.control({position: "bottomright"});
    control.onAdd = function () { return box; };
    control.addTo(map);
    map.on("baselayerchange", function (e) { box.innerHTML = keys[e.name] || ""; });
})({{ this._parent.get_name() }}, {{ this.keys|tojson }}, {{ this.first|tojson }});
{% endmacro %}
"""


class _Layer(NamedTuple):
    codes: Array  # (area,) positions in ``names`` and ``colours``
    names: list[str]
    colours: Any


def _as_text(value: Any) -> str:
    """Spell every sign as an entity, for HTML, JavaScript and Jinja all read this."""
    return re.sub(r"[^\w .,-]", lambda sign: f"&#{ord(sign[0])};", str(value))


def _classes(values: Any, edges: tuple[float, ...], colours: Any) -> _Layer:
    names = [
        f"{low:g} to {high:g}" if high < np.inf else f"over {low:g}"
        for low, high in pairwise(edges)
    ]
    return _Layer(np.searchsorted(edges[1:-1], values), names, colours)


def _layers(fit: Sampled, risks: Any, threshold: float) -> dict[str, _Layer]:
    from matplotlib import colormaps

    shades = colormaps["RdBu_r"](np.linspace(0.05, 0.95, len(_RISK_EDGES) - 1))
    layers = {
        "Relative risk": _classes(risks["relative_risk"], _RISK_EDGES, shades),
        f"P(risk above {threshold:g})": _classes(
            risks["exceedance"], risk.EXCEEDANCE_EDGES, risk.EXCEEDANCE_COLOURS
        ),
    }
    if not isinstance(fit, Clustered):
        return layers
    regimes, certainty = plots.cluster_classes(fit), plots.certainty_classes(fit)
    return {"Regimes": _Layer(*regimes), **layers, "Certainty": _Layer(*certainty)}


def _tooltips(fit: Sampled, risks: Any, threshold: float) -> list[tuple[str, Any]]:
    inputs, ids = fit.inputs, fit.inputs.names
    bounds = risks[["relative_risk", "lower", "upper"]].to_numpy()
    counts = np.array(
        ["unknown" if np.isnan(y) else f"{y:,.10g}" for y in fit.y], object
    )
    if (censoring := inputs.areas.censoring) is not None:
        for row in np.flatnonzero(censoring.hidden).tolist():
            counts[row] = censoring.spelled(row)
    rows = [
        ("Area" if ids.name is None else ids.name, ids),
        (inputs.name_y, counts),
        ("Fitted", [f"{mean:,.1f}" for mean in fit.predy]),
        ("Relative risk", ["{:.2f} ({:.2f} to {:.2f})".format(*v) for v in bounds]),
        (f"P(risk above {threshold:g})", [f"{p:.2f}" for p in risks["exceedance"]]),
    ]
    if isinstance(fit, Clustered):
        rows.append(("Regime", fit.posterior.clusters))
        rows.append(("Certainty", [f"{p:.2f}" for p in fit.posterior.certainty]))
    return rows


def _placed(fit: Sampled, crs: Any) -> Any:
    geometry = geometry_of(fit)
    if geometry.crs is None and crs is None:
        raise ValueError(
            "A web map needs a CRS, and the geometry has none. Name the one that its "
            "coordinates are in, as in explore(crs=4326) for longitude and latitude; "
            "or call data.set_crs before the fit. plot() needs none."
        )
    if crs is not None and geometry.crs is not None and geometry.crs != crs:
        raise ValueError(
            f"crs is for geometry that has none, and this has {geometry.crs.name}. "
            "Leave it out."
        )
    placed = geometry.set_crs(geometry.crs or crs).to_crs(4326)
    if not (np.abs(placed.total_bounds) <= [360, 90, 360, 90]).all():
        raise ValueError(
            f"The geometry does not lie on the globe in the CRS {geometry.crs or crs}. "
            "Name the one that its coordinates are in."
        )
    return placed.reset_index(drop=True).rename("geometry")


def web_map(
    fit: Sampled,
    threshold: float,
    reference: float | None,
    crs: Any,
    time: Any,
    options: dict[str, Any],
) -> Any:
    try:
        import folium
        from jinja2 import Template
    except ImportError as error:
        raise ImportError(
            "explore() needs folium, the package's optional extra: pip install folium"
        ) from error
    from matplotlib.colors import to_hex

    shown, when = periods_shown(fit, time)[-1]
    frame, risks = _placed(fit, crs).to_frame(), risk.table(fit, threshold, reference)
    rows = _tooltips(fit, risks, threshold)
    fields = [f"field_{j}" for j in range(len(rows))]
    for field, (_, values) in zip(fields, rows, strict=True):
        frame[field] = [_as_text(value) for value in values]
    drawn = ~(frame.geometry.is_empty | frame.geometry.isna()).to_numpy()
    drawn = drawn & np.isin(np.arange(len(frame)), shown)
    page, keys = options.get("m"), dict[str, str]()
    for title, (codes, names, colours) in _layers(fit, risks, threshold).items():
        fills = np.array([to_hex(colour) for colour in colours])
        own = {
            "color": fills[codes[drawn]].tolist(),
            "tooltip": fields,
            "tooltip_kwds": {"aliases": [_as_text(name) for name, _ in rows]},
            "name": title,
            "overlay": False,  # one layer at a time
            "show": not keys,
            "m": page,
        }
        style = {"color": "#555555", "weight": 0.5, "fillOpacity": 0.8}
        page = frame[drawn].explore(**{"style_kwds": style} | options | own)
        keys[title] = f"<b>{title}{_as_text(when)}</b>" + "".join(
            f'<br><span style="background: {fill}">&emsp;</span> {name}'
            for fill, name in zip(fills, names, strict=True)
        )
    assert page is not None
    for child in page._children.values():
        if isinstance(child, folium.TileLayer):  # it stays under every layer
            child.control = False
    key: Any = folium.MacroElement()
    key._template, key.keys, key.first = Template(_KEYS), keys, next(iter(keys))
    return page.add_child(folium.LayerControl(collapsed=False)).add_child(key)
