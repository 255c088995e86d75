"""The ground floor: grids, stencils, stacks, tiles and options."""
