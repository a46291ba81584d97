"""Ways to hide values, for validation and for tuning. They know nothing of models."""
