"""The reasons to doubt a fit, in words."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ...common.arrays import Array, ratio
from ...common.errors import RepublicError, listing
from ..preparing.camera import UNUSED, Camera, Flag
from ..preparing.noise import NOISE_FLOOR, own_scale
from ..priors import LOOSE
from .options import Method
from .segment_fit import SegmentFit

UNCONVERGED = 'The fit stopped short of the top of its objective. Compare the result with method="mean".'
IN_LOG_FLUX = "The star varies by so large a factor that it was fitted in log flux, as with multiplicative=True."


def plain_note(names: Sequence[str], allowed_for: bool) -> str:
    """What a trend's shape in the merged curve means."""
    errors = "and slow_err allows for it" if allowed_for else "but not in slow_err"
    return (
        f"The shape of {listing(names)} is still plain in the merged curve, {errors}. If it is no "
        "part of the star, divide by comparison stars first, or fit your model with log_likelihood, which removes it."
    )


def loose_note(shared: Sequence[str]) -> str:
    """What it means that uncertain weights swamp the white noise."""
    cause = f"The cameras cannot tell {listing(shared)} from the star, so" if shared else "The trends are so alike that"
    return (
        f"{cause} uncertain weights make the error over {LOOSE} times flux_err. The part that the cameras share stays "
        'in the light curve, and may exceed slow_err. method="republic-map" can remove it, at some risk to slow signal.'
    )


def quarter_remarks(n_quarters: int, joined: bool, n_epochs: int | None = None) -> list[str]:
    """What became of the levels between quarters."""
    if n_quarters < 2:
        return []
    if joined:
        return [f"The {n_quarters} quarters were joined from the star's own continuity, and slow_err allows for that."]
    if n_epochs == 1:
        return [f"The cameras' mean carries the level through the {n_quarters} quarters, though they jump apart."]
    return [
        f"Each of the {n_epochs or n_quarters} quarters is set to the same mean, which erases changes slower than a "
        'quarter. method="republic-map" joins them.'
    ]


def poor_fit_note(cameras: Sequence[str], fit: SegmentFit, logarithm: bool) -> str:
    """What correlated residuals mean."""
    scatter, remedy = fit.scatter, "Look at fit.plot(), and try other trends or fit_gain=True."
    systematics = (fit.observations.flux - fit.corrected).std(1).max()
    if not logarithm and (systematics * np.nanstd(fit.signal)) ** 2 * fit.ivar.max() > 0.1:
        remedy = "The star varies so much that the systematics scale with it: pass multiplicative=True."
    worst = int(np.argmax(ratio(scatter.red, scatter.chi2) * (scatter.count >= np.median(scatter.count) / 4)))
    return (
        "Trends and drift explain the cameras' differences poorly: the residuals are correlated in time (worst in "
        f'camera "{cameras[worst]}", reduced chi-square {scatter.chi2[worst]:.2f}). The result may be worse '
        'than method="mean", and its errors too small. ' + remedy
    )


def rescaled_note(cameras: Sequence[str], scale: Array) -> str:
    """What a large change to the errors means."""
    low, high = f"{scale.min():.3g}", f"{scale.max():.3g}"
    return (
        f"The errors of {listing(cameras)} disagree with the scatter between cameras, and were multiplied by "
        f"{low if low == high else f'{low} to {high}'}. See error_scale in fit.diagnostics."
    )


def _take_turns(cameras: Sequence[Camera]) -> bool:
    """Whether some camera starts before another has ended."""
    spans = sorted((time[0], time[-1]) for camera in cameras if len(time := camera.time[camera.usable]))
    return any(start < end for (_, end), (start, _) in pairwise(spans))


class Review:
    """Gathers the segments' reasons for doubt, so that each is said once."""

    def __init__(self, cameras: Sequence[Camera], logarithm: bool) -> None:
        self._cameras, self._logarithm = cameras, logarithm
        self._compared = np.zeros(len(cameras), bool)
        self._rescaled: dict[str, float] = {}
        self._noiseless: dict[str, None] = {}
        self._poor: list[str] = []
        self._loose = False
        self.converged = True
        self._points = np.zeros(2, int)  # in all, and with another camera
        self._untrended: dict[str, None] = {}
        self._unremoved: dict[str, bool] = {}  # and whether the errors can allow for each
        self.shared: dict[str, None] = {}
        self.distrusted: dict[str, None] = {}

    def add(self, fit: SegmentFit, members: list[int]) -> None:
        self._compared[members] |= fit.scatter.count > 0
        self._points += np.count_nonzero(fit.ivar), fit.scatter.count.sum()
        self.shared.update(dict.fromkeys(fit.shared))
        self.distrusted.update(dict.fromkeys(fit.distrusted))
        self._untrended.update(dict.fromkeys(fit.untrended))
        self._unremoved.update(dict.fromkeys(fit.unremoved, fit.covariance_root is not None))
        self._loose |= fit.loose
        self.converged &= fit.converged
        cameras = [self._cameras[j] for j in members]
        # Errors may rightly hold noise that all cameras share, which only a camera's own scatter shows.
        shrunk = any(c.flux_err is not None and scale <= 0.5 for c, scale in zip(cameras, fit.scale, strict=True))
        own = own_scale(fit.aligned.flux, fit.aligned.ivar) if shrunk else fit.scale
        for camera, scale, count, alone in zip(cameras, fit.scale, fit.scatter.count, own, strict=True):
            if camera.flux_err is not None and (scale >= 2 or max(scale, alone) <= 0.5):
                self._rescaled[camera.name] = scale
            elif camera.flux_err is None and count and scale < 3 * NOISE_FLOOR:
                self._noiseless[camera.name] = None
        if (fit.curves is not None or any(map(len, fit.weights))) and fit.scatter.is_red():
            self._poor.append(poor_fit_note([camera.name for camera in cameras], fit, self._logarithm))

    def conclude(self, method: Method) -> list[str]:
        """The notes. Raises if the fit means nothing."""
        cameras = self._cameras
        used = [bool(((camera.flags & UNUSED) == 0).any()) for camera in cameras]
        sparse = [camera.name for camera in cameras if (camera.flags & Flag.TOO_FEW.value).any()]
        if sum(used) < method.min_cameras:
            raise RepublicError(
                f"There are more trends than points to fit them to in {listing(sparse)}. Use fewer trends, a "
                'shorter cadence, a cadence_mask that keeps more points, or method="mean".'
            )
        if method.min_cameras > 1 and not self._compared.any() and not _take_turns(cameras):
            spans = "; ".join(f'"{c.name}" {c.time[0]:.4f} to {c.time[-1]:.4f}' for c in cameras[:4] if len(c.time))
            raise RepublicError(
                f"No two cameras observed at the same time ({spans}). Check that their times are in one "
                'system, give a longer cadence=, or use method="pdc-ls".'
            )
        alone = [c.name for c, u, seen in zip(cameras, used, self._compared, strict=True) if u and not seen]
        empty = [c.name for c, u in zip(cameras, used, strict=True) if not u and c.name not in sparse]
        notes = self._poor[:1] if method.min_cameras > 1 else []
        if sparse:
            notes.append(f"Too few points to fit in {listing(sparse)}: those points are flagged and left out.")
        if self._untrended:
            notes.append(
                f"In some segments {listing(self._untrended)} had too few points to fit trends to. Those points "
                "are merged as they are."
            )
        if empty:
            notes.append(f"No usable points in {listing(empty)}: left out of the fit.")
        if alone and sum(used) > 1:
            notes.append(
                f"No other camera observed with {listing(alone)}. Those points are in the light curve with "
                "n_cameras = 1, but nothing checks their systematics, and their level is less sure."
            )
        elif method.min_cameras > 1 and self._points[1] < self._points[0] / 5:
            notes.append(
                f"Only {self._points[1] / self._points[0]:.0%} of the points share a cadence with another camera, and "
                "only those measure the weights. If the cameras observed together, give a longer cadence=."
            )
        if self._rescaled:
            notes.append(rescaled_note(list(self._rescaled), np.array(list(self._rescaled.values()))))
        if self._noiseless:
            notes.append(
                f"{listing(self._noiseless)} agree to rounding error, so flux_err means nothing. "
                "Check that the same data were not given twice."
            )
        if self._unremoved:
            notes.append(plain_note(list(self._unremoved), all(self._unremoved.values())))
        if method.keeps_shared and self._loose and not (self._poor or self._unremoved):  # those widen slow_err too
            notes.append(loose_note(list(self.shared)))
        return notes

    def remarks(self, method: Method, n_quarters: int, n_epochs: int) -> list[str]:
        """What could not be removed, where that is normal."""
        remarks = []
        if self.distrusted:
            remarks.append(
                f"The merged curve did not bear out a correction for {listing(self.distrusted)}, so none was made."
            )
        if method.keeps_shared and len(self._cameras) == 1:
            remarks.append("One camera cannot tell systematics from the star. Give a model to log_likelihood or given.")
        elif method.keeps_shared:
            named = f", as they do {listing(self.shared)}," if self.shared else ""
            remarks.append(f"Whatever all cameras share{named} cannot be told from the star, and stays in the result.")
        elif method.min_cameras == 1 and any(camera.trends.size for camera in self._cameras):
            remarks.append("A method that fits each camera alone also removes any transit or slow signal like a trend.")
        return remarks + quarter_remarks(n_quarters, method.joins_segments, n_epochs)
