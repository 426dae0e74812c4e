"""A model on a field, with a plan of actions."""
