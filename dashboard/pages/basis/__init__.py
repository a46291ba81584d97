"""The Basis pages: the basis-function model step by step, on one of the candidates."""
