"""From readings to a data set over (time, site)."""
