"""Writes one file of each format, and what they hold, into a zip file: ``python write.py version1.zip``.

Run it with the release whose files are to be kept. version1.zip is from commit cc5b0a5, version2.zip from 543af8c,
version3.zip from d2ace45, and version4.zip from 906d713.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

import republic_fw as rf

with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    options = {"n_quarters": 2, "stagger": True, "mask_updates": 1, "n_trends": 1}
    survey = rf.simulate("plato", n_stars=2, n_cameras=2, n_cadences=20, **options)
    survey.trends = survey.truth.trends
    survey.write(folder / "survey.zarr")
    survey.trends.save(folder / "trends.npz")
    survey[1].write(folder / "cameras.fits")
    result = survey.correct(output=folder / "result.zarr", progress=False)
    for ending in ("fits", "ecsv", "csv"):
        survey[1].fit().write(folder / f"star.{ending}")
    held = {"flux": survey.flux, "trends": survey.trends, "corrected": result.flux, "weights": result.weights}
    np.savez(folder / "held.npz", time=survey.time, updates=[camera["mask_update"] for camera in survey[1]], **held)
    shutil.make_archive(sys.argv[1].removesuffix(".zip"), "zip", folder)
