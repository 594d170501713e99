"""Settings: `definition` says what they are, `loading` where their values come from."""

from dpxpres.config.definition import EVENTS, Hook, Settings
from dpxpres.config.loading import FILE_NAME, load

__all__ = ["EVENTS", "FILE_NAME", "Hook", "Settings", "load"]
