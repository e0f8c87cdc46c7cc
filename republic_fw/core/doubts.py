"""The reasons to doubt a fit, in words."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from .arrays import Array, ratio
from .design import Design
from .errors import listing
from .noise import Scatter

_LOOSE = 2.5  # flux_err over white_err; distinct Kepler and TESS trends stay below it
_LOOSE_FROM = 4  # cameras: with fewer, distinct trends are often as alike by chance, and flux_err is right


def shared_trends(design: Design, names: Sequence[Sequence[str]], compared: Array) -> list[str]:
    """The names of the trends that the cameras' differences cannot tell from the star."""
    parts: Counter[str] = Counter()
    for name, part in zip((name for own in names for name in own), design.shared(compared), strict=True):
        parts[name] += part
    return [name for name, part in parts.items() if part > 0.05 * max(parts.values()) and part > 0]


def is_loose(variance: Array, white_variance: Array, n_cameras: int) -> bool:
    """Whether the uncertainty of the weights swamps the white noise of a merged curve.

    Learned trends differ between cameras by their own errors, so a shared one can pass `shared_trends`.
    """
    return bool(np.nansum(variance) > _LOOSE**2 * np.nansum(white_variance) and n_cameras >= _LOOSE_FROM)


def trend_notes(distrusted: Sequence[str], unremoved: Sequence[str]) -> list[str]:
    """What the merged curve said of the trends."""
    notes = []
    if distrusted:
        notes.append(
            f"The fit distrusts {listing(distrusted)}: the merged curve does not bear out what the cameras' "
            "differences would remove, so the weights are left at zero. To insist, give the trends a prior_sigma."
        )
    if unremoved:
        notes.append(
            f"The shape of {listing(unremoved)} is still plain in the merged curve, and flux_err allows for it. "
            'If it is no part of the star, use method="republic-map", or divide by comparison stars first.'
        )
    return notes


def shared_notes(names: Sequence[str], loose: bool) -> list[str]:
    """What shared or nearly shared trends mean for a method that uses only differences."""
    remedy = 'method="republic-map" can remove it, at some risk to slow stellar signal.'
    if names:
        return [
            f"The cameras cannot tell {listing(names)} from the star, so the part that they all share stays in "
            f"the light curve. {remedy}"
        ]
    if loose:
        return [
            f"The cameras' trends are so alike that uncertain weights make flux_err over {_LOOSE} times white_err. "
            f"The part that they nearly share stays in the light curve, and may exceed flux_err. {remedy}"
        ]
    return []


def poor_fit_note(cameras: Sequence[str], scatter: Scatter) -> str:
    """What correlated residuals mean."""
    worst = int(np.argmax(ratio(scatter.red, scatter.chi2) * (scatter.count >= np.median(scatter.count) / 4)))
    return (
        "Trends and drift explain the cameras' differences poorly: the residuals are correlated in time (worst in "
        f'camera "{cameras[worst]}", reduced chi-square {scatter.chi2[worst]:.2f}). The result may be worse '
        'than method="mean", and its errors too small. Look at fit.plot(), and try other trends or fit_gain=True.'
    )


def rescaled_note(cameras: Sequence[str], scale: Array) -> str:
    """What a large change to the errors means."""
    low, high = f"{scale.min():.3g}", f"{scale.max():.3g}"
    return (
        f"The errors of {listing(cameras)} disagree with the scatter between cameras, and were multiplied by "
        f"{low if low == high else f'{low} to {high}'}. See error_scale in fit.diagnostics."
    )
