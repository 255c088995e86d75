"""Stated limits. Each is checked before anything large is allocated; see docs/formats.md."""

MAX_C = 0.9999
MAX_M = 0.999  # The sum of the absolute values of M's two numbers.
MAX_RADIUS = 10
MAX_BOOTSTRAP = 10_000
MAX_JOBS = 1024
MAX_FIRST_STEP_COLUMNS = 2_500
MAX_FORM_COLUMNS = 2_000  # Layers times the cells of a window, for forms other than lag.
MAX_FIRST_STEP_VALUES = 100_000_000
MAX_GRID_CELLS = 2_000_000_000
MAX_CELLS_A_DATE = 50_000_000  # A date of a series is read whole.
MAX_GRID_SIDE = 500_000
MAX_CELLS_MERGED = 200_000_000  # Of a layer, into one cell of the grid.
MAX_TABLE_BYTES = 200_000_000
MAX_TABLE_CELLS = 100_000_000  # That its coordinates span, on all dates.
MAX_MATRIX_ENTRIES = 2_000_000  # Sources times receptors.
MAX_CELLS_IN_WEIGHTS = 1_000_000  # A larger grid gets no weights.npz.
MAX_POINTS_REMEMBERED = 50_000  # With more, a layer's points are known only by their cells.
MAX_UNPACKED_BYTES = 20 * 2**30

# Larger grids are worked tile by tile.
MAX_CELLS_IN_MEMORY = 10_000_000
# Above this, queen and rook likelihoods take the log-determinant from frequencies.
MAX_EXACT_CELLS = 100_000
MAX_STATIONS = 20_000  # Cells with points. A layer with more is a raster with gaps,
MAX_CELLS_BETWEEN_STATIONS = 1_000_000  # of which a fit may have to fill this many.
