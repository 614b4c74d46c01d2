import sys

import geopandas
import numpy as np
import pandas as pd
import pytest

from spreg_mrfmfm import MRFMFMPoisson
from support.datasets import load
from support.fits import UNCONVERGED, quick_fit

pytestmark = pytest.mark.filterwarnings(UNCONVERGED)


@pytest.mark.parametrize("suffix", ["gpkg", "parquet"])
def test_frame_survives_a_file(st_louis, tmp_path, suffix):
    model, data = st_louis
    frame, path = model.to_frame(), tmp_path / f"frame.{suffix}"
    assert frame.index.equals(data.index) and frame.geometry.equals(data.geometry)
    assert (frame["PE87_lower"] < frame["PE87"]).all()
    if suffix == "gpkg":
        frame.to_file(path)
        back = geopandas.read_file(path).set_index("county")
    else:
        frame.to_parquet(path)
        back = geopandas.read_parquet(path)
    assert back.crs == data.crs
    pd.testing.assert_frame_equal(
        back.drop(columns="geometry"), frame.drop(columns="geometry")
    )


def test_awkward_names_overwrite_no_column(tmp_path):
    given = load("st_louis")
    names = {"RDAC90": "Cluster", "PE87": "constant_lower"}
    data = given["data"].rename(columns=names).rename_geometry("shape").set_crs(4326)
    model = quick_fit(**given | {"data": data, "x": list(names.values())})
    frame = model.to_frame()
    frame.to_file(tmp_path / "frame.gpkg")
    assert frame["cluster"].equals(model.labels)
    np.testing.assert_array_equal(frame["beta_Cluster"], model.local_betas["Cluster"])
    assert frame.geometry.name == "shape"


def test_predict_follows_exposure_and_covariates_in_any_row_order(st_louis):
    model, data = st_louis
    fitted = model.predict(data)
    np.testing.assert_allclose(fitted["predy"], model.predy[:, 0])
    doubled = model.predict(data.eval("PO8893 = 2 * PO8893").sort_index())
    bounds = ["predy", "lower", "upper"]
    np.testing.assert_allclose(doubled.loc[data.index, bounds], 2 * fitted[bounds])
    width = fitted["count_upper"] - fitted["count_lower"]
    assert width.mean() > (fitted["upper"] - fitted["lower"]).mean()
    assert (model.predict(level=0.5)["upper"] < fitted["upper"]).all()
    with pytest.raises(ValueError, match="level"):
        model.predict(level=95)


@pytest.mark.filterwarnings("ignore:The data say little about the effect")
def test_predict_keeps_a_formulas_transforms_and_categories():
    given = load("st_louis")
    data = given["data"]
    formula = "HC8893 ~ center(PE87) + C(STATE_NAME)"
    options = {"exposure": "PO8893", "fit": MRFMFMPoisson.from_formula}
    model = quick_fit(formula, data, given["w"], **options)
    moved = data.assign(
        STATE_NAME="Illinois", PE87=data["PE87"].where(data.index > 0, 9)
    )
    same = (data["STATE_NAME"] == "Illinois") & (data.index > 0)
    change = model.predict(moved)["predy"] / model.predy[:, 0]
    np.testing.assert_array_equal(np.isclose(change, 1), same)


def test_vi_partition_and_its_ball(st_louis):
    model, data = st_louis
    assert model.partition("modal").equals(model.labels)
    assert model.partition().equals(model.labels)
    labels, ball = model.partition("vi"), model.credible_ball()
    assert labels.index.equals(data.index)
    assert ball.bounds["centre"].tolist() == labels.tolist()
    assert labels.attrs["credible_ball"]["radius"] == ball.radius
    assert ball.radius > model.credible_ball(0.5).radius > 0
    with pytest.raises(ValueError, match="'dahl', 'modal', 'vi'"):
        model.partition("binder")


def test_huge_requests_are_refused(st_louis, monkeypatch):
    monkeypatch.setattr("spreg_mrfmfm.core.checks._memory", lambda: 1000.0)
    with pytest.raises(ValueError, match="78 areas.*certainty"):
        st_louis[0].coclustering()


def test_arviz_holds_the_draws_and_keeps_them(st_louis, tmp_path):
    import arviz

    model, data = st_louis
    model.to_arviz().to_netcdf(tmp_path / "draws.nc")
    saved = arviz.from_netcdf(tmp_path / "draws.nc")
    draws = saved.posterior
    assert draws["area"].values.tolist() == data.index.tolist()
    np.testing.assert_allclose(
        draws["betas"].mean(("chain", "draw")), model.coefficients
    )
    np.testing.assert_allclose(
        draws["local_betas"].mean(("chain", "draw")), model.local_betas
    )
    labels = draws["labels"].values.reshape(-1, 78)
    together = (labels[:, :, None] == labels[:, None]).mean(0)
    np.testing.assert_allclose(together, model.coclustering())
    total = saved.sample_stats["total_log_likelihood"]
    np.testing.assert_allclose(saved.log_likelihood["y"].sum("area"), total)
    assert len(arviz.summary(saved, var_names=["betas"])) == model.k


def test_without_arviz_the_error_says_what_to_install(st_louis, monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(ImportError, match="pip install arviz"):
        st_louis[0].to_arviz()
