"""Each option, declared once. Signatures, docstrings, flags and study keys are made from these."""
