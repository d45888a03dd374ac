"""The one standard form, and its points."""
