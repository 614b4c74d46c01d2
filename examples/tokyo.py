"""Look for clusters in deaths at ages 25 to 64 around Tokyo, and compare models."""

import geopandas
import libpysal
import pandas as pd
from libpysal.examples import get_path

from spreg_mrfmfm import MRFMFMPoisson

table = pd.read_csv(get_path("Tokyomortality.csv"), index_col="IDnum0")
gdf = geopandas.read_file(get_path("tokyomet262.shp")).join(table, on="AreaID")
w = libpysal.weights.fuzzy_contiguity(gdf)  # The outlines have small gaps between them.
x = ["OCC_TEC", "OWNH", "POP65", "UNEMP"]

model = MRFMFMPoisson("db2564", x, w, gdf, exposure="eb2564", name_y="deaths", seed=0)
print(model.summary)

comparison = model.compare(["glm", "car", "gwr"])
print(comparison.summary)

maps = model.plot_risk(reference=1)  # The exposure is an expected count.
maps[0].figure.savefig("tokyo_risk.png", dpi=110, bbox_inches="tight")
print("Saved the maps of risk as tokyo_risk.png")
