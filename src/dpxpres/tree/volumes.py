"""Remembers which folders lie on a mounted volume. A file put under a bare mount point would later be hidden."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from dpxpres.formats import stored
from dpxpres.system import mounts
from dpxpres.system.errors import FormatError, StorageError
from dpxpres.system.storage import Storage
from dpxpres.tree.layout import Layout


@dataclass(frozen=True)
class _Volumes:
    mount_points: Mapping[str, str]  # By the folder that lies on it.


def remember(layout: Layout, storage: Storage, *folders: Path) -> None:
    """Note the volumes that these folders are on now, unless the tree is on them too."""
    try:
        known = _known(layout)
    except FormatError:
        return  # The file stays as it is, and stops whatever relies on it.
    found, root = dict(known), layout.root.resolve()
    for folder in filter(os.path.isdir, folders):
        point = mounts.of(folder).point
        if not root.is_relative_to(point) and not _was_unmounted(known, folder):
            found[str(folder)] = str(point)
    if found != known:
        with suppress(OSError):
            storage.write(layout.volumes, stored.render(_Volumes(found)), replace=True)


def require_present(layout: Layout, key: str, folder: Path) -> None:
    """Raise unless the folder that the setting `key` names is there, on the volume that it was on."""
    if not folder.is_dir():
        raise StorageError(f"{folder} ({key}) is missing.", "Mount its volume, or make the folder.", about=key)
    if _was_unmounted(known := _known(layout), folder):
        raise StorageError(
            f"{folder} ({key}) was on a volume mounted at {known[str(folder)]}, which is not mounted now.",
            f"Mount it. If the folder is meant to be on this disk now, remove {layout.volumes}.",
            about=key,
        )


def is_unmounted(layout: Layout, folder: Path) -> bool:
    """Whether the folder was on a volume of its own, and is now only a bare mount point."""
    return _was_unmounted(_known(layout), folder)


def _known(layout: Layout) -> Mapping[str, str]:
    cure = "Restore it from a backup. Or mount every volume that the settings name, and then remove it."
    volumes = stored.read(_Volumes, layout.volumes, cure=cure)
    return volumes.mount_points if volumes else {}


def _was_unmounted(known: Mapping[str, str], folder: Path) -> bool:
    if str(folder) not in known:
        return False
    point, real = Path(known[str(folder)]), folder.resolve()
    nearest = next(path for path in (real, *real.parents) if os.path.exists(path))
    return real.is_relative_to(point) and mounts.of(nearest).point in point.parents
