"""Estimators of an induction motor."""
