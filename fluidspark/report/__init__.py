"""A stored result for people and other programs: the HTML page, and CSV, GEXF and GraphML files."""
