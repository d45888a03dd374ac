"""The only judge of optimality: residuals, dual bounds and certificates."""
