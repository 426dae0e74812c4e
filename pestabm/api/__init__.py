"""One function for each command, and what it returns."""
