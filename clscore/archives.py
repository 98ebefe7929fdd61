"""Reading zip files that others have made."""

import zipfile
import zlib

ZIP_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, LookupError, OverflowError)
"""What `zipfile` raises for a damaged, encrypted or unknown archive."""


def require_usual_packing(archive: zipfile.ZipFile) -> None:
    """The other methods have errors of their own, and can take any amount of memory."""
    if any(
        each.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for each in archive.infolist()
    ):
        raise zipfile.BadZipFile("it is packed by an unusual method")
