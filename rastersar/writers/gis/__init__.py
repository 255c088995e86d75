"""Files for GIS programs: rasters, vectors, styles and the QGIS project."""
