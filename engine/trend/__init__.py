"""Trends: terms, design matrices, selection and smooth temporal functions."""
