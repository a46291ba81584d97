"""Cross-validation schemes and their folds, for validation and tuning. They use no model."""
