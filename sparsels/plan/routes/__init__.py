"""The ways to solve a form, each with its price. A file holds one family, and lists it in `ROUTES`."""
