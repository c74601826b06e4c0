"""Schedules of time steps, and their errors."""
