"""Maps of sites and of predictions."""
