"""One reader for tables of text, whether their rows are cells, stations, sources or receptors."""
