"""Finding a catalogued file: in the user's data folder, in the cache, or on the web."""

import hashlib
import os
import tomllib
from dataclasses import dataclass
from pathlib import Path

import pooch
import requests

from nrmab_envs.errors import NetworkUnavailableError

TIMEOUT_SECONDS = 4


@dataclass(frozen=True)
class Download:
    """An entry of data/catalogue.toml."""

    file: str
    sha256: str
    addresses: list[str]
    credit: str


def catalogue() -> dict[str, Download]:
    """The downloadable networks by name."""
    here = Path(__file__).parent
    path = here / "catalogue.toml"  # Where a wheel has it.
    if not path.exists():
        path = here.parents[1] / "data" / "catalogue.toml"
    return {name: Download(**entry) for name, entry in tomllib.loads(path.read_text("utf-8")).items()}


def fetch(download: Download) -> Path:
    """The path of a copy of the file that has the right checksum."""
    cache = Path(pooch.os_cache("nrmab"))
    data_dir = os.environ.get("NRMAB_DATA_DIR")
    problems = []
    for folder in [Path(data_dir).expanduser(), cache] if data_dir else [cache]:
        path = folder / download.file
        if path.is_file():
            if hashlib.sha256(path.read_bytes()).hexdigest() == download.sha256:
                return path
            problems.append(f"{path} has the wrong checksum")

    if os.environ.get("NRMAB_OFFLINE", "").lower() not in ("", "0", "false", "no"):
        problems.append("NRMAB_OFFLINE forbids downloads")
    else:
        downloader = pooch.HTTPDownloader(timeout=TIMEOUT_SECONDS)
        for address in download.addresses:
            try:
                return Path(pooch.retrieve(address, download.sha256, download.file, cache, downloader=downloader))
            except (ValueError, OSError) as error:
                problems.append(_in_words(error))

    raise NetworkUnavailableError(
        f"{download.file} is not available ({'; '.join(dict.fromkeys(problems))}). Get it from {download.addresses[0]} "
        f"and put it in {cache}, or in a folder that NRMAB_DATA_DIR names. "
        "NRMAB-v0 is the paper's setting on a synthetic graph, and needs no download."
    )


def _in_words(error: Exception) -> str:
    if isinstance(error, requests.HTTPError) and error.response is not None:
        return f"the server answered {error.response.status_code}"
    if isinstance(error, requests.RequestException):
        return "no connection"
    return str(error) if isinstance(error, OSError) else "the download had the wrong checksum"
