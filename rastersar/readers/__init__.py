"""Files to one aligned `xarray.Dataset`, the stack."""
