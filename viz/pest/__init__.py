"""The Pest page."""
