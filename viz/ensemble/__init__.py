"""The Ensemble page."""
