"""Labelled arrays under the CF conventions."""
