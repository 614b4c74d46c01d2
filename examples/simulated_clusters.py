"""Recover the clusters of the paper's second scenario, despite its random effect."""

from libpysal.graph import Graph
from matplotlib import pyplot
from matplotlib.colors import ListedColormap

from spreg_mrfmfm import MRFMFMPoisson
from spreg_mrfmfm.simulate import georgia_scenario

gdf = georgia_scenario(2, seed=0)
w = Graph.build_contiguity(gdf, rook=False)
model = MRFMFMPoisson("y", ["x1", "x2"], w, gdf, constant=False, seed=0)
print(model.summary)
print(model.compare(["car", "gwr"]).summary)

# Colour the true clusters as the fit colours its own, with the largest first.
colours = ListedColormap(["#56B4E9", "#E69F00"])
smaller = gdf["true_cluster"] != gdf["true_cluster"].mode()[0]
figure, axes = pyplot.subplots(1, 3, figsize=(10, 3.9), layout="constrained")
outline = {"edgecolor": "0.3", "linewidth": 0.2}
gdf.plot(
    "y", ax=axes[0], cmap="Greys", legend=True, legend_kwds={"shrink": 0.6}, **outline
)
gdf.plot(smaller.to_numpy(int), ax=axes[1], cmap=colours, **outline)
model.plot(axes[2], legend=False, **outline)
titles = ["Simulated counts", "True clusters", "Clusters found"]
for ax, title in zip(axes, titles, strict=True):
    ax.set_title(title, fontsize="large")
    ax.set_axis_off()
figure.savefig("simulated_clusters.png", dpi=90)
print("Saved the maps as simulated_clusters.png")
