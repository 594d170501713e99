"""Unattended, verified, lossless preservation of DPX film scans."""

__version__ = "0.1.0"
