"""The folder for what can be made again: parser tables and the verifier's files."""

import os
from pathlib import Path


def cache_directory() -> Path:
    """`CHOREO_CACHE`, or else the platform's cache folder for this user."""
    if chosen := os.environ.get("CHOREO_CACHE"):
        return Path(chosen)
    from platformdirs import user_cache_path

    return user_cache_path("choreo", appauthor=False)
