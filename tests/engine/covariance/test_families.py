"""The shapes, and the validity of every covariance that a search may reach."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import engine
from engine.covariance.families.geometry import LocalAxes
from engine.covariance.families.shapes import (
    MAX_SMOOTHNESS,
    Shape,
    correlation,
    correlation_slope,
    is_valid,
)
from engine.covariance.likelihood.separations import Separations
from engine.covariance.parameters import DataScales, ParameterVector
from engine.data.points import Points
from tests.engine.covariance import plain
from tests.samples import PAPER, part

SHAPES = Shape.__args__
TEMPLATES = [
    *PAPER.values(),
    *(
        kind(sill=1, space_scale=1, time_scale=1)
        for kind in (engine.Gneiting, engine.Porcu, engine.IacoCesare)
    ),
]


@cache
def network(seed, on_globe, with_altitude):
    """The axes and the sites of a random network, in which two sites coincide."""
    random = np.random.default_rng(seed)
    count = 14
    if on_globe:
        sites = {"lon": random.uniform(-180, 180, count), "lat": random.uniform(-80, 80, count)}
    else:
        sites = {"x": random.uniform(0, 9e3, count), "y": random.uniform(0, 9e3, count)}
    table = pd.DataFrame({**sites, "height": random.uniform(0, 900, count)})
    table.iloc[1] = table.iloc[0]
    data = engine.make_dataset(random.normal(size=(2, count)), [0, 1], table)
    axes = LocalAxes.of(data, "height" if with_altitude else None)
    return axes, axes.sites(data)


@pytest.mark.parametrize("on_globe", [False, True])
@pytest.mark.parametrize("template", TEMPLATES, ids=lambda c: c.family)
@settings(max_examples=25)
@given(seed=st.integers(0, 10**6), with_altitude=st.booleans())
def test_every_allowed_covariance_is_positive_semi_definite(
    template, on_globe, seed, with_altitude
):
    random = np.random.default_rng(seed)
    axes, sites = network(seed % 8, on_globe, with_altitude)
    parts = {}
    for name, old in template:
        if isinstance(old, engine.Component):
            shape = str(random.choice([s for s in SHAPES if is_valid(s, name, axes.dimensions)]))
            form = {
                "shape": shape,
                "smoothness": 1 if shape in MAX_SMOOTHNESS else None,
                "sill": old.sill / 2,
            }
            parts[name] = old.replace(**form, nested=[engine.Structure(**form, range=1)])
    start = template.replace(**parts, geometry=plain.GEOMETRY)
    vector = ParameterVector(start, DataScales(1, 5_000, 1_000, 3, axes.dimensions, 300), {}, {})
    # Many parameters land on a bound, where validity is hardest.
    covariance = vector.final(
        vector.lower
        + random.uniform(-0.2, 1.2, len(vector.names)).clip(0, 1) * (vector.upper - vector.lower)
    )
    covariance.check_valid(axes.dimensions)
    site, row = np.indices((14, 6)).reshape(2, -1)
    points = Points(sites, site, row, np.array([0, 0.1, 1, 2, 3, 7])[row])
    separations, index = Separations.among(
        points, *np.indices((84, 84)).reshape(2, -1), directed=True
    )
    matrix = separations.covariances(covariance)[index].reshape(84, 84)
    assert np.linalg.eigvalsh(matrix)[0] >= -1e-10 * covariance.variance


@pytest.fixture(scope="module")
def ozone():
    return engine.load("midwest-ozone")


@pytest.mark.parametrize(
    ("preset", "model", "words"),
    [
        ("metric", {"joint_shape": "spherical"}, "at most three dimensions"),
        (
            "metric",
            {"covariance": engine.Metric(joint=part("cubic", 1, 9), anisotropy=1)},
            "at most three",
        ),
        ("gneiting", {"fixed": {"interaction": 0.9}}, "up to an interaction of 0.667"),
        ("gneiting", {"fixed": {"time_power": 2.5}}, "less than or equal to 2"),
        (
            "metric",
            {"joint_shape": "powered-exponential", "bounds": {"joint.smoothness": (1, 3)}},
            "at most 2",
        ),
        ("porcu", {"fixed": {"sep": 1}}, "no parameter 'sep'"),
        ("sum-metric", {"estimator": "ml"}, "Use Vecchia"),
    ],
)
def test_what_is_not_valid_on_the_globe_is_refused(ozone, preset, model, words):
    with pytest.raises(engine.KrigeboardError, match=words):
        engine.make_model(preset, **model).fit(ozone)


@pytest.mark.parametrize("shape", SHAPES)
def test_slopes_of_the_shapes(shape):
    r, smoothness = np.linspace(0.05, 2, 14), 1.3 if shape in MAX_SMOOTHNESS else None
    above, below = (correlation(shape, r * np.exp(step), smoothness) for step in (-1e-6, 1e-6))
    np.testing.assert_allclose(
        correlation_slope(shape, r, smoothness), (above - below) / 2e-6, atol=1e-7
    )
