"""Work out what a daemon's user may do with a file. Root, who asks, may do anything, so trying would not tell."""

import os
import pwd
from pathlib import Path

from spanwatch_workbench.box.layout import Box

_ACCESS_LIST = "system.posix_acl_access"


def barrier(box: Box, user: str, path: Path, wanted: int = os.R_OK) -> Path | None:
    """Give the file or folder whose mode keeps `user` from `path`, or None. `wanted` is as for `os.access`."""
    folders = [folder for folder in reversed(path.resolve().parents) if folder.is_relative_to(box.root)]
    for folder in folders:
        if not allows(folder, user, os.X_OK):
            return folder
    return None if allows(path, user, wanted) else path


def allows(path: Path, user: str, wanted: int) -> bool:
    """Tell whether a file's own mode lets `user` in. One that is absent, or has an access list, is not judged."""
    if not path.exists() or _has_access_list(path):
        return True
    status = path.stat()
    try:
        account = pwd.getpwnam(user)
    except KeyError:  # a user who is yet to be made owns nothing
        return status.st_mode & wanted == wanted
    if status.st_uid == account.pw_uid:
        return (status.st_mode >> 6) & wanted == wanted
    if status.st_gid in os.getgrouplist(user, account.pw_gid):
        return (status.st_mode >> 3) & wanted == wanted
    return status.st_mode & wanted == wanted


def _has_access_list(path: Path) -> bool:
    try:
        return _ACCESS_LIST in os.listxattr(path)
    except OSError:  # the file system has none
        return False
