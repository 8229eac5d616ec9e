"""Blocks that know nothing of drives."""
