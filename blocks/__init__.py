"""Signal-processing blocks that chain into flowgraphs."""
