"""The page Errors: one set of views, for held-out errors and for those of a fit."""
