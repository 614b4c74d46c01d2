"""Each recipe of the contributing page, followed to a fit."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from libpysal.weights import lat2SW

from spreg_mrfmfm.baselines import LGPPoisson, comparison
from spreg_mrfmfm.baselines.unclustered import WithField
from spreg_mrfmfm.mcmc.field.effect_moves import update_effects, update_values
from spreg_mrfmfm.mcmc.target import Step
from spreg_mrfmfm.mrfmfm import sweep as mrfmfm_sweep
from spreg_mrfmfm.results.options import Clustering
from spreg_mrfmfm.spatial.effects import Effects, Field, Shift
from support.fits import UNCONVERGED, quick_fit

pytestmark = pytest.mark.filterwarnings(UNCONVERGED)
W = lat2SW(6, 6)
LEVELS = np.random.default_rng(0).normal(0.0, 0.5, 36)
Y = np.random.default_rng(1).poisson(200 * np.exp(LEVELS))
RUN = {"draws": 100, "burn": 50, "seed": 0}


class Unregistered(Field):
    """Independent effects with an sd of ½."""

    def start(self, _, chains, areas):
        return {"field": np.zeros((chains, areas))}

    def conditional(self, *_):
        return np.zeros(1), np.full(1, 4.0)

    def shifts(self, design):
        def shift(values):
            gram = np.tile(4 * design.T @ design, (len(values["field"]), 1, 1))
            return Shift(4 * values["field"] @ design, gram, {"field": design})

        return [shift]

    def extend(self, rng, _, level, new):
        return {"field": rng.normal(0, 0.5, (len(level), new.among.rows)) - level}


class Known(Unregistered):
    pass


@update_values.register
def _(effects: Known, rng, rest, values):
    given = rest.counts, rest.offset, values["field"], *effects.conditional()
    return {"field": update_effects(rng, *given)}


def model_with(effects):
    class New(WithField):
        __init__ = LGPPoisson.__init__

        def _estimate(self, inputs, options):
            return self._sample(inputs, options, "NEW", lambda _: effects)

    return New


def test_a_new_field_in_a_new_model_has_every_result(monkeypatch):
    model = model_with(Known())(Y, None, W, **RUN)
    assert np.corrcoef(model.to_frame()["field"], LEVELS)[0, 1] > 0.97
    assert model.acceptance["field"] > 0.8 and "field" in model.to_arviz().posterior
    np.testing.assert_allclose(model.predict()["predy"], Y, rtol=0.1)
    monkeypatch.setitem(
        comparison._BUILDERS, "new", partial(type(model)._quietly, draws=50)
    )
    table = quick_fit(Y, None, W).compare(["new", "glm"]).table
    assert table.loc["new", "elpd_loo"] > table.loc["glm", "elpd_loo"] + 100


class Forgetful(Known):
    def start(self, rng, chains, areas):
        return super().start(rng, chains, areas) | {"sd": np.ones(chains)}


class Unsampled(Effects):
    def start(self, _, chains, __):
        return {"shape": np.ones(chains)}


@pytest.mark.parametrize(
    ("effects", "message"),
    [
        (Unregistered(), "Nothing would update Unregistered"),
        (Forgetful(), r"Forgetful leaves out \['sd'\]"),
        (Unsampled(), "Nothing would update Unsampled"),
    ],
)
def test_a_value_that_nothing_updates_is_an_error(effects, message):
    with pytest.raises(NotImplementedError, match=message):
        model_with(effects)(Y, None, W, **RUN)


def test_clusters_refuse_a_field_that_their_moves_cannot_integrate(monkeypatch):
    monkeypatch.setattr(Clustering, "effects", lambda *_: Known())
    with pytest.raises(TypeError, match="subclass of CAREffects"):
        quick_fit(Y, None, W)


def test_a_new_move_runs_at_its_rate_and_is_reported(monkeypatch):
    calls = []

    def idle(_, __, state):
        calls.append(1)
        return state, np.full(len(state.labels), 0.25)

    def sweep(learned):
        yield from usual.sweep(learned)
        yield Step("idle", idle, 1 / 2)

    usual = mrfmfm_sweep.MIXTURE
    monkeypatch.setattr(mrfmfm_sweep, "MIXTURE", replace(usual, sweep=sweep))
    assert quick_fit(Y, None, W, burn=0, draws=30).acceptance["idle"] == 0.25
    assert len(calls) == 15
