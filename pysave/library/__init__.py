"""Ready-made problems."""

from pysave.library._examples import example

__all__ = ["example"]
