"""FFV1 Matroska written and checked by the RAWcooked program."""

from dpxpres.engines.rawcooked.engine import RawcookedEngine

__all__ = ["RawcookedEngine"]
