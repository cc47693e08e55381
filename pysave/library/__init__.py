"""Ready-made problems."""

from pysave.library._examples import example
from pysave.library._families import family

__all__ = ["example", "family"]
