"""Problem files, matrix files and model files."""
