"""Whether there is a Java for Spark, and what to type if there is none."""

from __future__ import annotations

import contextlib
import os
import re
import shutil
import subprocess
import sys

_INSTALL = {
    # Homebrew keeps this Java off the PATH.
    "darwin": "brew install openjdk@17, then export "
    'JAVA_HOME="$(brew --prefix openjdk@17)/libexec/openjdk.jdk/Contents/Home"',
    "win32": "winget install EclipseAdoptium.Temurin.17.JRE, then open a new terminal",
}
_ON_DEBIAN = "sudo apt-get install openjdk-17-jre-headless"


def java_problem(needed: int) -> str | None:
    home = os.getenv("JAVA_HOME")
    java = shutil.which("java", path=os.path.join(home, "bin") if home else None)
    banner = ""
    if java:
        with contextlib.suppress(OSError):
            done = subprocess.run([java, "-version"], capture_output=True, text=True, check=False)
            banner = done.stderr + done.stdout
    version = re.search(r'version "(?:1\.)?(\d+)', banner)
    install = f"Install it: {_INSTALL.get(sys.platform, _ON_DEBIAN)}"
    if not version:
        place = f"in JAVA_HOME ({home})" if home else "on the PATH"
        return f"Spark needs Java {needed}+, and none is {place}. {install}"
    if int(version[1]) < needed:
        return f"Spark needs Java {needed}+, not Java {version[1]}. {install}"
    return None
