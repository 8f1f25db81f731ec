"""The second release, imported beside today's package so that both run in one process."""

import functools
import importlib
import io
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

COMMIT = "f1888a2"
NAME = "sklearn_threshold"


@functools.cache
def second_release():
    """Return the package as of its commit, under a name of its own. Needs a clone."""
    alias = f"{NAME}_{COMMIT}"
    folder = Path(tempfile.mkdtemp())
    archive = subprocess.check_output(
        ["git", "archive", COMMIT, NAME], cwd=Path(__file__).parents[1]
    )
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        for member in filter(tarfile.TarInfo.isfile, files):
            path = folder / member.name.replace(NAME, alias)
            path.parent.mkdir(parents=True, exist_ok=True)
            content = files.extractfile(member).read()
            path.write_bytes(content.replace(NAME.encode(), alias.encode()))
    sys.path.append(str(folder))
    return importlib.import_module(alias)
