"""Maps and stencil plots."""
