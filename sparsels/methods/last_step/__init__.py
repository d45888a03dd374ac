"""Steps in higher precision, for problems that rounding keeps the other methods from deciding."""
