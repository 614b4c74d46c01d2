"""An interactive web map of the results, drawn by GeoPandas and folium."""

import json
import re
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..inputs.columns import Table
from . import export, plots, risk
from .canvas import Period, geometry_of
from .fit import Clustered, Sampled

_RISK_EDGES = (0.0, 0.25, 0.5, 0.67, 0.8, 0.91, 1.1, 1.25, 1.5, 2.0, 4.0, np.inf)
_STYLE = {"color": "#555555", "weight": 0.5, "fillOpacity": 0.8}
# With any of these options, the user gets a single layer in place of ours.
_OWN_LAYER = ("column", "color", "scheme", "vmin", "vmax")
_OF_TILES = ("attr", "min_zoom", "max_zoom")
_KEY_STYLE = (
    "position: absolute; right: 10px; bottom: 28px; z-index: 1000; background: white; "
    "padding: 6px 10px; font-size: 13px"
)


class Slopes(NamedTuple):
    """The local slopes that a model adds to its web map, by their titles."""

    columns: dict[str, int]  # Those in the tooltip, as columns of the coefficients.
    layers: dict[str, plots.Classes]  # Those that also have a layer.
    first: bool = False  # Whether the map opens on one of those layers.


def _as_text(value: Any) -> str:
    """Return ``value`` as text that HTML, JavaScript and Jinja cannot read as markup.

    An invisible word joiner follows each ASCII sign that markup could use, so no tag,
    entity or template can begin. Entities would not do: some versions of folium escape
    a tooltip again, and a colour bar's caption is not HTML.
    """
    return re.sub(r"[!-'*+/:-@[-^`{-~]", "\\g<0>\u2060", str(value))


def _spelled(value: Any) -> str:
    """Return ``value`` as safe text, with six significant digits for a float."""
    return _as_text(f"{value:,.6g}" if isinstance(value, float) else value)


def _classes(values: Any, edges: tuple[float, ...], colours: Any) -> plots.Classes:
    """Return the colour bins of ``values`` for a map, with the limits ``edges``.

    The results are each value's bin number, each bin's legend text, and ``colours``.
    """
    names = [
        f"{low:g} to {high:g}" if high < np.inf else f"over {low:g}"
        for low, high in pairwise(edges)
    ]
    return np.searchsorted(edges[1:-1], values), names, colours


def _placed(fit: Sampled, crs: Any) -> Any:
    """Return the geometry in longitude and latitude. ``crs`` is its CRS if unset."""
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
    return _in_one_piece(placed).reset_index(drop=True).rename("geometry")


def _in_one_piece(placed: Any) -> Any:
    """Return the shapes with longitudes beyond 180°, if the map crosses that line.

    Otherwise the web map would show its two halves at opposite edges of the world.
    """
    import shapely

    shapes = np.array(placed.array, object)
    points = shapely.get_coordinates(shapes)
    given = points[:, 0]
    moved = min(given % 360, (given + 180) % 360 - 180, key=np.ptp)
    if np.ptp(moved) > min(np.ptp(given) - 1, 270):  # A world map must be cut anyway.
        return placed
    points[:, 0] = moved - 360 * (np.median(moved) > 180)
    shapes = shapely.set_coordinates(shapely.force_2d(shapes), points)
    return type(placed)(shapes, crs=placed.crs)


def _spread(cmap: Any, count: int) -> list[Any]:
    """Return ``count`` colours that are evenly spaced along the user's ``cmap``."""
    from matplotlib import colormaps
    from matplotlib.colors import LinearSegmentedColormap

    if isinstance(cmap, str):
        cmap = colormaps.get_cmap(cmap)
    elif not callable(cmap):
        cmap = LinearSegmentedColormap.from_list("", [*cmap] * (1 + (len(cmap) == 1)))
    # A colour map from branca has limits of its own.
    ends = getattr(cmap, "vmin", 0.0), getattr(cmap, "vmax", 1.0)
    return [*map(cmap, np.linspace(*ends, count))]


class WebMap:
    """The contents of a web map: the areas' shapes, their tooltips and the layers.

    ``frame`` has the shapes, and a column for each field that the page can show.
    ``usual`` names the columns of the default tooltip.
    """

    def __init__(
        self, fit: Sampled, crs: Any, threshold: float, reference: Any, slopes: Slopes
    ) -> None:
        try:
            import folium  # noqa: F401
        except ImportError as error:
            mend = "Run: pip install folium"
            raise ImportError(f"explore() needs the package folium. {mend}") from error
        self.fit, self.slopes, self.frame = fit, slopes, _placed(fit, crs).to_frame()
        self.risks = risk.table(fit, threshold, reference)
        self.exceedance = f"P(risk above {threshold:g})"
        self.texts = self._tooltips()
        self.usual = [self.add(name, map(_as_text, v)) for name, v in self.texts]

    def _tooltips(self) -> list[tuple[str, Any]]:
        """Return each tooltip line's title, with its text for each row."""
        fit, risks, ids = self.fit, self.risks, self.fit.inputs.names
        bounds = risks[["relative_risk", "lower", "upper"]].to_numpy()
        counts = ["unknown" if np.isnan(y) else f"{y:,.10g}" for y in fit.y]
        if (censoring := fit.inputs.areas.censoring) is not None:
            for row in np.flatnonzero(censoring.censored).tolist():
                counts[row] = censoring.spelled(row)
        rows = [
            ("Area" if ids.name is None else ids.name, ids),
            (fit.inputs.name_y, counts),
            ("Fitted", [f"{mean:,.1f}" for mean in fit.predy]),
            ("Relative risk", ["{:.2f} ({:.2f} to {:.2f})".format(*v) for v in bounds]),
            (self.exceedance, [f"{p:.2f}" for p in risks["exceedance"]]),
        ]
        if isinstance(fit, Clustered):
            rows.append((fit.group.title(), fit.posterior.clusters))
            rows.append(("Certainty", [f"{p:.2f}" for p in fit.posterior.certainty]))
        if self.slopes.columns:
            low, high = fit.posterior.local_bounds()
            for title, j in self.slopes.columns.items():
                figures = zip(fit.local[:, j], low[:, j], high[:, j], strict=True)
                texts = ["{:.3g} ({:.3g} to {:.3g})".format(*v) for v in figures]
                rows.append((title, texts))
        return rows

    def _layers(self) -> dict[str, plots.Classes]:
        """Return the web map's layers, as a dict by title; it opens on the first.

        A layer holds each row's colour class, and the classes' names and colours.
        """
        from matplotlib import colormaps

        fit, risks = self.fit, self.risks
        shades = colormaps["RdBu_r"](np.linspace(0.05, 0.95, len(_RISK_EDGES) - 1))
        chances = risks["exceedance"], risk.EXCEEDANCE_EDGES, risk.EXCEEDANCE_COLOURS
        layers = {
            "Relative risk": _classes(risks["relative_risk"], _RISK_EDGES, shades),
            self.exceedance: _classes(*chances),
        }
        if isinstance(fit, Clustered):
            layers = {f"{fit.group.title()}s": plots.cluster_classes(fit)} | layers
            layers["Certainty"] = plots.certainty_classes(fit)
        own = {_as_text(title): each for title, each in self.slopes.layers.items()}
        return own | layers if self.slopes.first else layers | own

    def add(self, name: Any, values: Any) -> str:
        """Add ``values`` to the frame under a safe, unused name; return the name."""
        key = _as_text(name)
        while key in self.frame:
            key += " "
        self.frame[key] = list(values)
        return key

    @cached_property
    def known(self) -> dict[Any, Any]:
        """Return the columns that a user may name in the web map, as a dict.

        Each has a value for each row. They include the fit's results, the tooltip's
        lines and the named levels of the index.
        """
        inputs = self.fit.inputs
        levels = [name for name in inputs.index.names if name is not None]
        found = dict(self.texts) | {n: inputs.index.get_level_values(n) for n in levels}
        found[inputs.name_y] = self.fit.y
        for table in (export.frame(self.fit), self.risks):
            found |= {k: v for k, v in table.items() if k != table.geometry.name}
        titles = {"Fitted": "predy", "Relative risk": "relative_risk"}
        titles |= {self.exceedance: "exceedance", "Certainty": "certainty"}
        found |= {k: self.fit.local[:, j] for k, j in self.slopes.columns.items()}
        return found | {k: found[v] for k, v in titles.items() if v in found}

    def by_row(self, value: Any, argument: str) -> pd.Series:
        """Return the column that ``value`` names or holds, in the order of the rows."""
        index = self.fit.inputs.index
        if not pd.api.types.is_list_like(value):
            if value not in self.known:
                raise ValueError(
                    f"{argument}={value!r:.60} is not among the results: "
                    f"{', '.join(map(repr, self.known))}. To map a column of your own, "
                    "pass its values, as in column=data['income']."
                )
            return pd.Series(np.asarray(self.known[value]), name=value)
        table = Table(None, index, "the fit", True)
        return table.column(value, argument).values.reset_index(drop=True)

    def listed(self, wanted: Any, argument: str) -> list[str] | bool:
        """Return the frame's columns for a tooltip or a pop-up, or False for none.

        As in GeoPandas, ``wanted`` is a boolean, a number of fields, or their names.
        """
        if wanted is None or isinstance(wanted, int):
            return self.usual[: None if wanted is True else wanted or 0] or False
        usual = dict(zip((name for name, _ in self.texts), self.usual, strict=False))
        return [
            usual.get(name)
            or self.add(name, map(_spelled, self.by_row(name, argument)))
            for name in ([wanted] if isinstance(wanted, str) else wanted)
        ]

    def _own_layer(self, drawn: Array, options: dict[str, Any]) -> dict[str, Any]:
        """Return GeoPandas' options for a single layer, coloured as the user asks.

        ``drawn`` is a mask of the rows that are on the map.
        """
        if (colour := options.get("color")) is not None:
            if pd.api.types.is_list_like(colour) and len(colour) == len(drawn):
                colour = self.by_row(colour, "color")[drawn].tolist()
            return {"color": colour, "column": None}
        column = options.get("column")
        values = self.by_row("relative_risk" if column is None else column, "column")
        name = "Value" if values.name is None else values.name
        labels = name in ("cluster", "Cluster", "Regime")
        own = {"categorical": options.get("categorical", labels)}
        if values.dtype.kind not in "iuf":
            values = values.astype(object).map(_as_text, na_action="ignore")
            if (categories := options.get("categories")) is not None:
                own["categories"] = [*map(_as_text, categories)]
        own["column"] = self.add(name, values)
        if name not in dict(self.texts):
            self.usual.append(own["column"])
        return own

    def draw(self, period: Period, caption: str, options: dict[str, Any]) -> Any:
        """Return the ``folium.Map`` of one period, with ``caption`` under its legend.

        ``options`` are the user's keywords for ``GeoDataFrame.explore``.
        """
        import folium
        from matplotlib.colors import to_hex

        (shown, when), frame = period, self.frame
        drawn = ~(frame.geometry.is_empty | frame.geometry.isna()).to_numpy()
        drawn = drawn & np.isin(np.arange(len(frame)), shown)
        alone = any(options.get(name) is not None for name in _OWN_LAYER)
        options = options | (self._own_layer(drawn, options) if alone else {})
        for name, default in (("tooltip", True), ("popup", False)):
            options[name] = self.listed(options.get(name, default), name)
        options["style_kwds"] = _STYLE | (options.get("style_kwds") or {})

        def layer(**own: Any) -> Any:
            """Draw one layer with these extra options, and return the map."""
            # GeoPandas changes the dicts that it is given.
            given = {k: dict(v) if type(v) is dict else v for k, v in options.items()}
            return frame[drawn].explore(**given | own)

        if alone:
            return layer()
        # As base layers, ours show one at a time. A user's map has base layers already.
        page: Any = options.get("m")
        overlay = page is not None
        tiles = options.get("tiles", "OpenStreetMap")
        if isinstance(tiles, str | dict):  # Tiles stay under every layer.
            own = {k: options[k] for k in _OF_TILES if k in options}
            options["tiles"] = folium.TileLayer(tiles, control=False, **own)
        keys, cmap = dict[str, str](), options.get("cmap")
        for title, (codes, names, colours) in self._layers().items():
            colours = colours if cmap is None else _spread(cmap, len(names))
            fills = np.array([to_hex(colour) for colour in colours])
            each = {"name": title, "overlay": overlay, "show": not keys, "m": page}
            page = layer(color=fills[codes[drawn]].tolist(), **each)
            keys[title] = f"<b>{title}{_as_text(when)}</b>" + "".join(
                f'<br><span style="background: {fill}">&emsp;</span> {name}'
                for fill, name in zip(fills, names, strict=True)
            )
            if caption:
                keys[title] += f'<div style="max-width: 16em">{_as_text(caption)}</div>'
        folium.LayerControl(collapsed=False).add_to(page)
        if options.get("legend", True):
            _add_legend(page, keys, "overlayadd" if overlay else "baselayerchange")
        return page


def _add_legend(page: Any, keys: dict[str, str], event: str) -> None:
    """Add a legend that shows the HTML in ``keys`` of the layer last chosen."""
    import folium
    from folium.elements import EventHandler

    name, first = f"{page.get_name()}_key", next(iter(keys.values()))
    box = f'<div id="{name}" class="leaflet-bar" style="{_KEY_STYLE}">{first}</div>'
    page.get_root().html.add_child(folium.Element(box))
    show = f"""function (e) {{
        var key = {json.dumps(keys)}[e.name];
        if (key) document.getElementById("{name}").innerHTML = key;
    }}"""
    page.add_child(EventHandler(event, folium.JsCode(show)))
