"""Real data for tests and benchmarks."""

import os
from functools import cache
from pathlib import Path

import geopandas
import libpysal
import pandas as pd
from libpysal.graph import Graph

from spreg_mrfmfm import expected_counts

BUNDLED = ("st_louis", "sids", "tokyo")
EXTERNAL = ("scotland", "glasgow", "georgia", "us_counties")
# Maps with a border that is known from history, in the column "side".
BORDERS = {
    "german_votes": ("de_linke_votes", ["unemployment_pct", "log_density"]),
    "belgium": ("be_covid_cases", ["log_density"]),
}


def data_folder():
    """Return the folder that MRFMFM_DATA names, or None if there is none."""
    folder = os.environ.get("MRFMFM_DATA")
    return Path(folder) if folder and Path(folder).is_dir() else None


def example(name):
    """Return one of libpysal's example maps as a GeoDataFrame."""
    return geopandas.read_file(libpysal.examples.get_path(name))


def neighbours(path):
    """Return the graph in a CSV file with the columns focal, neighbor and weight."""
    return Graph.from_adjacency(pd.read_csv(path))


@cache
def load(name):
    """Return the keyword arguments that fit the data set ``name``."""
    folder = data_folder()
    if name == "glasgow_panel":
        zones = geopandas.read_file(folder / "glasgow_zones.gpkg")[["IZ", "geometry"]]
        return {
            "y": "observed",
            "x": ["jsa", "price", "pm10"],
            "w": Graph.build_contiguity(zones.set_index("IZ"), rook=False),
            "data": zones.merge(pd.read_csv(folder / "glasgow_panel.csv"), on="IZ"),
            "exposure": "expected",
            "ids": "IZ",
            "time": "year",
        }
    if name == "ohio":
        counties = geopandas.read_file(folder / "ohio_counties.gpkg")
        return {
            "y": "deaths",
            "x": ["nonwhite"],
            "w": Graph.build_contiguity(counties.set_index("county"), rook=False),
            "data": pd.read_csv(folder / "ohio_lung_cancer.csv"),
            "exposure": "expected",
            "ids": "county",
            "time": "year",
        }
    if name == "dowry":
        return {
            "y": "deaths",
            "x": ["sex_ratio", "density", "literacy", "income", "murder", "burglary"],
            "w": neighbours(folder / "uttar_pradesh_neighbours.csv"),
            "data": pd.read_csv(folder / "dowry_deaths.csv"),
            "exposure": "women",
            "ids": "district",
            "time": "year",
        }
    if name == "germany":
        data = geopandas.read_file(folder / "germany_oral_cancer.gpkg")
        return {
            "y": "deaths",
            "x": None,
            "w": neighbours(folder / "germany_neighbours.csv"),
            "data": data.set_index("district"),
            "exposure": "expected",
        }
    if name == "england":
        return {
            "y": "cases",
            "x": ["ethnic_minority", "long_term_illness"],
            "w": neighbours(folder / "england_neighbours.csv"),
            "data": geopandas.read_file(folder / "england_covid.gpkg").set_index(
                "name"
            ),
            "exposure": "population",
        }
    if name in BORDERS:
        stem, x = BORDERS[name]
        links = folder / f"{stem}_neighbours.csv"
        links = pd.read_csv(links, dtype={"focal": str, "neighbor": str})
        return {
            "y": "count",
            "x": x,
            "w": Graph.from_adjacency(links),
            "data": geopandas.read_file(folder / f"{stem}.gpkg").set_index("id"),
            "exposure": "exposure",
        }
    if name.startswith("midwest"):
        data = geopandas.read_file(folder / "midwest_vaccinations.gpkg")
        if name == "midwest_without_kansas":
            data = data[data["fips"].astype(int) // 1000 != 20]
        y, exposure = "vaccinated", "population"
        x = ["gop", "age60", "uninsured", "log_density"]
    elif name == "st_louis":
        data = example("stl_hom.shp")
        y, exposure, x = "HC8893", "PO8893", ["RDAC90", "PE87"]
    elif name == "sids":
        data = example("sids2.shp").eval("nonwhite = NWBIR74 / BIR74")
        y, exposure, x = "SID74", "BIR74", ["nonwhite"]
    elif name == "tokyo":
        table = pd.read_csv(libpysal.examples.get_path("Tokyomortality.csv"))
        data = example("tokyomet262.shp").merge(
            table, left_on="AreaID", right_on="IDnum0"
        )
        y, exposure, x = "db2564", "eb2564", ["OCC_TEC", "OWNH", "POP65", "UNEMP"]
    elif name == "scotland":
        data = geopandas.read_file(folder / "scotland_lip.gpkg")
        y, exposure, x = "cases", "expected", ["AFF"]
    elif name == "glasgow":
        data = geopandas.read_file(folder / "glasgow_respiratory.gpkg")
        y, exposure, x = "observed", "expected", ["incomedep"]
    elif name == "new_york":
        data = geopandas.read_file(folder / "new_york_leukaemia.gpkg")
        y, exposure, x = "Cases", "POP8", ["PEXPOSURE", "PCTAGE65P", "PCTOWNHOME"]
    elif name == "pennsylvania":
        table = pd.read_csv(folder / "pennsylvania_lung_cancer.csv")
        strata = ["race", "gender", "age"]
        counts = expected_counts(table, "cases", "population", strata, "county")
        counts["smoking"] = table.groupby("county")["smoking"].first()
        data = geopandas.read_file(folder / "pennsylvania_counties.gpkg")
        data = data.join(counts, on="county")
        y, exposure, x = "observed", "expected", ["smoking"]
    elif name == "planted":
        table = pd.read_csv(folder / "planted_slope.csv")
        data = example("G_utm.shp").merge(table, on="AreaKey")
        y, exposure, x = "y", "e", ["x1", "x2", "x3", "x4"]
    elif name == "georgia":
        table = pd.read_csv(folder / "georgia_premature_deaths.csv")
        data = example("G_utm.shp").merge(table, left_on="AreaKey", right_on="fips")
        y, exposure, x = "premature_deaths", "population_2010", ["pm25", "food_index"]
    elif name == "georgia_women":  # with censored=9
        table = pd.read_csv(folder / "georgia_mortality.csv")
        data = example("G_utm.shp").merge(table, left_on="AreaKey", right_on="fips")
        y, exposure, x = "deaths_female", "at_risk_female", None
    else:
        data = geopandas.read_file(folder / "us_county_homicides.gpkg")
        y, exposure, x = "HOM3_90", "PY3_90", ["RD90", "PS90", "UE90", "DV90", "MA90"]
    if name == "tokyo":  # slivers between the polygons shred exact contiguity
        w = Graph.build_fuzzy_contiguity(data)
    else:
        w = Graph.build_contiguity(data, rook=False)
    given = {"y": y, "x": x, "w": w, "data": data, "exposure": exposure}
    return given | ({"fractional": True} if name == "new_york" else {})
