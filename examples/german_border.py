"""Find the former inner-German border in the votes of the 2017 federal election.

The counts are second votes for Die Linke in 299 constituencies, out of all valid votes.
They are the Federal Returning Officer's, through github.com/ZeitOnline/
bundestagswahl-historische-wahlkreis-daten and github.com/nhukretep/btw17_wahlkreise (CC
BY-SA 4.0). The outlines are from github.com/TobiasAnh/Bundestagswahlen2017.

Give them as a GeoPackage with the columns id, count, exposure, unemployment_pct,
log_density and side. The model never sees side, which is East, West or Berlin. The
neighbours are read from a CSV beside it, whose name ends in _neighbours.csv and whose
columns are focal, neighbor and weight.
"""

import argparse
from pathlib import Path

import geopandas
import pandas as pd
from libpysal.graph import Graph
from matplotlib import pyplot
from matplotlib.colors import ListedColormap

from spreg_mrfmfm import MRFMFMPoisson

COVARIATES = ["unemployment_pct", "log_density"]
COLUMNS = ["count", "exposure", *COVARIATES, "side", "geometry"]


def read(path):
    links = path.with_name(f"{path.stem}_neighbours.csv")
    try:
        gdf = geopandas.read_file(path).set_index("id")[COLUMNS]
        # The ids are text with leading zeros, which a spreadsheet may have dropped.
        table = pd.read_csv(links, sep=None, engine="python", encoding="utf-8-sig")
        table = table[["focal", "neighbor", "weight"]].dropna(how="all")
        table = table.astype({"focal": int, "neighbor": int})
        return gdf.set_axis(gdf.index.astype(int)), Graph.from_adjacency(table)
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise SystemExit(
            f"{error}\nRun with --help to see what {path} and {links} must hold."
        ) from None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="the path of de_linke_votes.gpkg")
    gdf, w = read(parser.parse_args().file)

    model = MRFMFMPoisson(
        "count", COVARIATES, w, gdf, exposure="exposure", name_y="votes", seed=0
    )
    print(model.summary)
    print(pd.crosstab(gdf["side"], model.labels))

    figure, axes = pyplot.subplots(1, 3, figsize=(11, 4.9), layout="constrained")
    outline = {"edgecolor": "0.3", "linewidth": 0.2}
    bar = {"shrink": 0.5, "label": "Percent"}
    share = (100 * gdf["count"] / gdf["exposure"]).to_numpy()
    gdf.plot(share, ax=axes[0], cmap="Greys", legend=True, legend_kwds=bar, **outline)
    model.plot(axes[1], legend=False, **outline)
    colours = ListedColormap(["#009E73", "#E69F00", "#56B4E9"])
    key = {"frameon": False, "loc": "lower left", "bbox_to_anchor": (0.85, 0.0)}
    gdf.plot("side", ax=axes[2], cmap=colours, legend=True, legend_kwds=key, **outline)
    titles = ["Votes for Die Linke, 2017", "Clusters found", "The sides before 1990"]
    for ax, title in zip(axes, titles, strict=True):
        ax.set_title(title, fontsize="large")
        ax.set_axis_off()
    figure.savefig("german_border.png", dpi=90)
    print("Saved the maps as german_border.png")


if __name__ == "__main__":
    main()
