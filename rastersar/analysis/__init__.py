"""Models, predictions, diagnostics and comparisons from a stack."""
