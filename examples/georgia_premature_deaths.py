"""Premature deaths in Georgia's counties: the paper's analysis, then a better one.

The data are the County Health Rankings of 2015, as published with the paper's code at
github.com/pengzhaostat/MLG_MFM: real_data/GA_data.Rdata, with FIPS codes and
populations from simu/Counties_Georgia.dbf. Give them as a CSV with the columns fips,
premature_deaths, pm25, food_index and population_2010.
"""

import argparse
import csv
from functools import partial

import geopandas
import libpysal
import numpy as np
import pandas as pd

from spreg_mrfmfm import MLG, MRFMFMPoisson

COVARIATES = ["pm25", "food_index"]
COLUMNS = ["fips", "premature_deaths", *COVARIATES, "population_2010"]


def read(path):
    try:
        # Only numbers are used, so the encoding of the counties' names is no matter.
        table = pd.read_csv(path, sep=None, engine="python", encoding_errors="replace")
        table.columns = table.columns.str.strip('\ufeff" ').str.lower()
        table = table[COLUMNS].dropna(how="all").astype(float)
        table = table.astype({"fips": int}).set_index("fips")
    except (OSError, KeyError, ValueError, csv.Error) as error:
        raise SystemExit(
            f"{path}: {error}\nIt must be a UTF-8 CSV whose first row names "
            f"{', '.join(COLUMNS)}, with plain numbers such as 1234.5 below."
        ) from None
    counties = geopandas.read_file(libpysal.examples.get_path("G_utm.shp"))
    gdf = counties.set_index("AreaKey")[["geometry"]].join(table, validate="1:1")
    return gdf, libpysal.graph.Graph.build_contiguity(gdf, rook=False)


def report(heading, model, baselines, picture):
    print(f"\n{heading}\n\n{model.summary}\n\n{model.compare(baselines).summary}")
    sizes = np.bincount(model.clusters).tolist()
    print(f"\nSmoothness {model.smoothness:.2f}; clusters of {sizes} counties.")
    model.plot().figure.savefig(picture, dpi=110, bbox_inches="tight")
    print(f"Saved the map as {picture}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("csv", help="the path of georgia_premature_deaths.csv")
    gdf, w = read(parser.parse_args().csv)

    # The authors' simulation script takes as neighbours all counties up to four steps
    # away. They published no script for these data, so we infer that they did the same
    # here. Without an exposure, the model mostly sorts the counties by population.
    gdf["hundreds"] = (gdf["premature_deaths"] / 100).round()
    papers_model = partial(
        MRFMFMPoisson,
        "hundreds",
        COVARIATES,
        w.higher_order(4, lower_order=True),
        gdf,
        paper=True,
        prior=MLG.paper(3),
        estimate="dahl",
        seed=0,
    )
    report(
        "THE PAPER'S ANALYSIS, at its smoothness of 0.3. It reports clusters of 150, "
        "5, 3 and 1 counties.",
        papers_model(smoothness=0.3),
        ["mfm", "lgp", "bym", "svc"],
        "georgia_paper.png",
    )
    tuned = papers_model(smoothness=np.arange(1, 11) / 10, criterion="lpml")
    print(
        f"\nOn the paper's grid, LPML chooses a smoothness of {tuned.smoothness:.1f}, "
        f"with clusters of {np.bincount(tuned.clusters).tolist()} counties."
    )

    # Counts this large vary far more than a Poisson's. The paper's model would spend
    # half a dozen clusters on that, whereas the default model has a CAR field for it.
    recommended = MRFMFMPoisson(
        "premature_deaths",
        COVARIATES,
        w,
        gdf,
        exposure="population_2010",
        seed=0,
    )
    report(
        "WITH AN EXPOSURE: raw counts over population, in the default model",
        recommended,
        ["glm", "lgp", "car", "gwr"],
        "georgia_recommended.png",
    )


if __name__ == "__main__":
    main()
