"""Our own files of cameras."""

from pathlib import Path
from typing import Any

from ..plugin.base import Reader
from ._shared import primary_header


class Cameras(Reader):
    """Files from MultiCameraLightCurve.write."""

    name = "republic-fw"

    @classmethod
    def recognises(cls, path: Path) -> bool:
        from ..data.camera_file import CONTENT

        return primary_header(path).get("CONTENT") == CONTENT

    def read(self, path: Path) -> Any:
        from ..data.camera_file import read_cameras

        return read_cameras(path)
