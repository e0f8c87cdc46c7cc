"""The sampler and its coordinates, against densities that are known."""

from dataclasses import dataclass

import numpy as np
import pytest
from republic_fw_transit._fitting.coordinates import Coordinates
from republic_fw_transit._fitting.model import Transit
from republic_fw_transit._fitting.posterior import Posterior, Prior
from republic_fw_transit._fitting.sampler import sample
from republic_fw_transit._nights import nights_of

QUANTILES = [0.16, 0.5, 0.84]


def test_a_bent_density():
    def density(x):
        return -(x[:, 0] ** 2 + (x[:, 1] - x[:, 0] ** 2) ** 2 / 0.25 + (x[:, 2:] ** 2).sum(1) / 1e-2) / 2

    chain = sample(density, 6, most=700, enough=np.inf, seed=0, progress=False)
    x = chain.samples.T
    assert chain.converged
    for deviates in (x[0], (x[1] - x[0] ** 2) / 0.5, x[5] / 0.1):
        assert np.quantile(deviates, QUANTILES) == pytest.approx([-1, 0, 1], abs=0.17)


@dataclass(frozen=True, eq=False)
class Unseen(Transit):
    def gain(self, values):
        return 0.0


def test_without_data_the_samples_follow_the_priors(made):
    transit = Unseen(nights_of(made.night(bands="g"), None, None, {}), ["middle"], 3.0, None, False, {})
    priors = {"radius_ratio": Prior(0.2, 0.04), "impact": Prior(0.8, 0.1), "density": Prior(2.0, 0.5)}
    posterior = Posterior(transit, priors, {"middle": made.middle, "q2": 0.3})
    coordinates = Coordinates(posterior, posterior.point(transit.usual(0.2, 0.085) | {"impact": 0.8}))
    chain = sample(coordinates.log_density, 4, most=600, enough=np.inf, seed=0, progress=False)
    values = dict(zip(posterior.names, coordinates.parameters(chain.samples)[0].T, strict=True))
    values["density"] = transit.density(values | {"period": 3.0})
    assert np.quantile(values["q1_g"], QUANTILES) == pytest.approx(QUANTILES, abs=0.05)
    for name, prior in priors.items():
        deviates = (values[name] - prior.centre) / prior.width
        assert np.quantile(deviates, QUANTILES) == pytest.approx([-1, 0, 1], abs=0.17), name
