"""Statistics of a stack of fields, written once for any array library."""
