"""The one reader of matrices, vectors and tables, with a module for each format."""
