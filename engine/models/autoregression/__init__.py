"""A vector autoregression of the sites' anomalies."""
