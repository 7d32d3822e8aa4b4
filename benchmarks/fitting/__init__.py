"""Fitting the adaptive model's two scorers."""
