"""Summaries of a data set."""

import numpy as np

import engine


def test_site_summary(de_pm10):
    table = engine.summarise_sites(de_pm10)
    values = de_pm10["value"].to_pandas()
    np.testing.assert_allclose(table["mean"], values.mean())
    assert table["end"].tolist() == [f"{values[s].last_valid_index():%Y-%m-%d}" for s in values]
