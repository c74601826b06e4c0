"""Habitat maps, and reading them from files. It knows no model."""
