"""Sparse symmetric factorisations behind the interface of `base`: a file for each back end."""
