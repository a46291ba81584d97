"""Models that split the values into site means and anomalies."""
