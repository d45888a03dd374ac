"""Equivalent forms, with the maps that bring points and multipliers back to the original."""
