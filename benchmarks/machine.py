"""The hardware line that every benchmark prints."""

import os
import platform
import re
from pathlib import Path


def describe_machine() -> str:
    """The processor, its cores, and Python."""
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    return f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"
