"""Machines, converters, sensors and their control."""
