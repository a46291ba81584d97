"""Room on the disk for libraries that crash, or say nothing, when they run out of it."""

import errno
import os
import shutil
from pathlib import Path


def reserve(path: Path, size: int) -> None:
    """Extend a file to `size` bytes that are its own, or raise the `OSError` of a full disk.

    Where the system cannot set space aside, this only checks that it is free.
    """
    with path.open("ab") as file:
        if hasattr(os, "posix_fallocate"):
            try:
                os.posix_fallocate(file.fileno(), 0, size)
            except OSError as error:
                if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):
                    raise
            else:
                return
    if shutil.disk_usage(path).free < size:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
