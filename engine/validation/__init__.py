"""Cross-validation: the runner streams held-out predictions, and scores pool them."""
