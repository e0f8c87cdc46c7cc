"""The four kinds of plugin. Each has a ``name``, takes its options in ``__init__``, and has one method."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

if TYPE_CHECKING:
    from lightkurve import LightCurve

    from ..numerics.solving.model import Model
    from ..numerics.solving.segment import Segment
    from ..star.multicamera import MultiCameraLightCurve
    from ..survey.survey import Survey
    from ..trends.trends import Trends


class Plugin:
    """What the kinds share. The first line of a plugin's docstring is its summary."""

    name: str
    made_with: tuple[tuple[Any, ...], dict[str, Any]] = ((), {})

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        plugin = super().__new__(cls)
        object.__setattr__(plugin, "made_with", (arguments, keywords))  # so that results can record its options
        return plugin

    def __init_subclass__(cls) -> None:
        if not hasattr(cls, "name") and Plugin not in cls.__bases__:
            cls.name = cls.__name__.lower()


class TrendProvider(Plugin, ABC):
    """Supplies each camera's trends.

    Attributes
    ----------
    ensemble : bool
        Set it if the trends are learned from many stars. The provider is then always given a `Survey`,
        even when one star of that survey is being corrected.
    reads_columns : bool
        Clear it if the trends depend on no star's flux or columns. A survey whose stars have columns of their
        own then runs the provider once, not once for each star.
    """

    ensemble: bool = False
    reads_columns: bool = True

    @abstractmethod
    def trends(self, data: MultiCameraLightCurve | Survey) -> Trends:
        """Trends for all of ``data.cameras``. ``data[camera]`` has that camera's ``time`` and columns."""


class Corrector(Plugin, ABC):
    """Models the systematics of one segment. Alignment, errors, outliers and merging are done for it.

    Attributes
    ----------
    needs_trends : bool
        If false, no trends are looked for, and the segment's have no columns.
    trends_optional : bool
        Set it if the corrector can work without trends, so that finding none is no error.
    default_trends : str or None
        A provider to use when the user gives no trends and none are attached.
    drift_between_updates : int or None
        If the cameras have mask updates and the user gives no trends, use steps and polynomials of this degree.
    min_cameras : int
        Fewer cameras, or no two that overlap when this is above 1, is an error.
    keeps_shared : bool
        Set it if trends that all cameras share stay in the star, so that users are told of them.
    joins_segments : bool
        Set it to have the star taken for a stationary process, after `correct` has seen each segment. That joins
        the segments, and removes as much of the model's errors as the merged curve shows.
    """

    needs_trends: bool = True
    trends_optional: bool = False
    default_trends: str | None = None
    drift_between_updates: int | None = None
    min_cameras: int = 1
    keeps_shared: bool = False
    joins_segments: bool = False

    @abstractmethod
    def correct(self, segment: Segment) -> Model:
        """The systematics to subtract."""


class Simulator(Plugin, ABC):
    """Makes a survey whose truth is known."""

    @abstractmethod
    def simulate(self) -> Survey:
        """The survey. The same options must give the same data."""


class Reader(Plugin, ABC):
    """Reads one kind of file.

    Attributes
    ----------
    fallback : bool
        Set it if the reader should be asked only about files that no other recognises.
    """

    fallback: bool = False

    @abstractmethod
    def read(self, path: Path) -> Sequence[LightCurve]:
        """One light curve for each camera in the file.

        In ``meta``, ``CAMERA_NAME`` names the camera (by default, the file does), ``SEGMENT`` numbers the
        quarter, and ``OBJECT`` names the star. All three are optional.
        """

    @classmethod
    def recognises(cls, path: Path) -> bool:
        """Whether the file's content is of this kind. Without it, the reader is chosen only by ``format=``."""
        return False
