"""Which cases of a test run where not all do. The choice moves on with each commit."""

import contextlib
import hashlib
import os
import subprocess
import zlib


def offset(root):
    """From DEM_TEST_OFFSET, or else the commit's hash, or else a hash of the package's source."""
    if given := os.getenv("DEM_TEST_OFFSET"):
        return int(given)
    if (root / ".git").exists():
        with contextlib.suppress(OSError, subprocess.CalledProcessError):
            command = ["git", "rev-parse", "HEAD"]
            return int(subprocess.check_output(command, cwd=root, stderr=subprocess.PIPE)[:7], 16)
    source = b"".join(file.read_bytes() for file in sorted(root.glob("dem_spark/**/*.py")))
    return int(hashlib.sha256(source).hexdigest()[:7], 16)


def sample(cases, most, offset):
    """Up to `most` of the cases, evenly spread from the offset on."""
    count = min(most, len(cases))
    return [cases[(offset + step * len(cases) // count) % len(cases)] for step in range(count)]


def third(test, offset):
    """Which of three engines that share the tests has the test of this name: 0, 1 or 2."""
    return (zlib.crc32(test.encode()) + offset) % 3
