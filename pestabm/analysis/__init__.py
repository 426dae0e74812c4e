"""What can be learnt from a scenario or a run."""
