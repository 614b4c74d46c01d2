"""Deaths at ages 25 to 64 around Tokyo: find clusters, test them, and compare."""

import geopandas
import libpysal
import pandas as pd
from libpysal.examples import get_path

from spreg_mrfmfm import MRFMFMPoisson, RegimePoisson
from spreg_mrfmfm.baselines import Comparison

table = pd.read_csv(get_path("Tokyomortality.csv"), index_col="IDnum0")
gdf = geopandas.read_file(get_path("tokyomet262.shp")).join(table, on="AreaID")
w = libpysal.weights.fuzzy_contiguity(gdf)  # the outlines have slivers between them
x = ["OCC_TEC", "OWNH", "POP65", "UNEMP"]
options = {"exposure": "eb2564", "name_y": "deaths", "seed": 0}

# The paper's model.
model = MRFMFMPoisson("db2564", x, w, gdf, **options)
print(model.summary)
model.plot().figure.savefig("tokyo_clusters.png", dpi=110, bbox_inches="tight")

# Are its clusters more than noise?
regimes = RegimePoisson("db2564", x, w, gdf, **options)
print(regimes.summary)
regimes.plot().figure.savefig("tokyo_regimes.png", dpi=110, bbox_inches="tight")

comparison = Comparison(model.compare(["car", "gwr"]).models | {"regimes": regimes})
print(comparison.summary)
print("Saved the maps as tokyo_clusters.png and tokyo_regimes.png")
