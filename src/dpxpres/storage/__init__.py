"""Durable writes, moves and deletions, locks and hashing. The only code that changes files."""

from dpxpres.storage.disk import Storage
from dpxpres.storage.dry_run import DryRun

__all__ = ["DryRun", "Storage"]
