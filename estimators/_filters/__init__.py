"""Kalman filters and banks of them, for any model."""
