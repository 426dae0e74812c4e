"""The live field."""
