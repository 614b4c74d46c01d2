"""Homicides around St. Louis, 1988-93: print the summary and save a cluster map."""

import geopandas
import libpysal

from spreg_mrfmfm import MRFMFMPoisson

gdf = geopandas.read_file(libpysal.examples.get_path("stl_hom.shp"))
w = libpysal.weights.Queen.from_dataframe(gdf, use_index=True)

model = MRFMFMPoisson("HC8893", ["RDAC90", "PE87"], w, gdf, exposure="PO8893", seed=0)
print(model.summary)
model.plot().figure.savefig("st_louis_clusters.png", dpi=110, bbox_inches="tight")
print("Saved the map as st_louis_clusters.png")
