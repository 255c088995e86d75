"""What a layer's numbers mean: undeclared fills and zeros, class codes, angles and totals."""
