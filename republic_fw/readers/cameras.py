"""Our own files of cameras."""

from pathlib import Path
from typing import Any

from republic_fw import Reader
from republic_fw.toolkit import read_cameras

from ._shared import primary_header


class Cameras(Reader):
    """Files from MultiCameraLightCurve.write."""

    name = "republic-fw"

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return primary_header(path).get("CONTENT") == "republic-fw cameras"

    def read(self, path: Path) -> Any:
        return read_cameras(path)
