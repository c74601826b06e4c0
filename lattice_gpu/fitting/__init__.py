"""From a census to its fitted PCF and predictions, and synthetic forests."""
