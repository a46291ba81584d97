"""Cross-validation: schemes make folds, the runner streams predictions, scores pool them."""
