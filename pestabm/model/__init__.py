"""Formulas, and the model that is written with them."""
