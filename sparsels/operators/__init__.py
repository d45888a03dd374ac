"""Matrix-free operators."""
