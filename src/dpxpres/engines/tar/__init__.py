"""Uncompressed TAR files that hold an MD5 manifest of their own contents."""

from dpxpres.engines.tar.engine import TarEngine
from dpxpres.engines.tar.reader import TarReader
from dpxpres.engines.tar.writing import exact_size

__all__ = ["TarEngine", "TarReader", "exact_size"]
