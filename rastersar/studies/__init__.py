"""The bundled example and the two studies of the paper."""
