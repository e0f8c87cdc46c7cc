"""Draw the manual's pictures: ``python tests/benchmarks/manual_pictures.py [NAME ...]``. Needs ../shared/data.

``sun_picture.py`` draws the Sun.
"""

import re
import sys
import warnings
from importlib import import_module
from pathlib import Path

from republic_fw_transit import fit_transit

import republic_fw as rf
from republic_fw.paper.demo import run_demo

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"
IMAGES = ROOT / "docs" / "images"


def night():
    return rf.read(sorted((SHARED / "data" / "wasp80-nights").glob("*130813.dat"))).fit().plot()


def two_years():
    sys.path.append(str(SHARED))
    measure = import_module("two_years")
    *arrays, _, _ = measure.field(SHARED / "data" / "plato-fields" / "two-years.npz", cycle=True)
    time, quarter, *by_star = arrays
    (lc,) = measure.light_curves(time, quarter, *(values[:1] for values in by_star))
    return lc.fit("republic-map").plot()


def transit():
    lc = rf.read(SHARED / "data" / "nights" / "toi3629-211024")
    lc[0].meta["OBJECT"] = "TOI-3629"
    return fit_transit(lc, 3.9365578, epoch=2459662.10795, progress=False).plot()


def planet():
    """From the page's own code: the blocks that make the star and compare its cameras."""
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "planet.md").read_text("utf-8"), re.S)
    names = {}
    exec("\n".join(block for block in blocks if re.search("def observe|compare_cameras", block)), names)
    return names["binary"].plot()[0].figure


def main(names):
    warnings.simplefilter("ignore")
    pictures = {"night": night, "two-years": two_years, "transit": transit, "planet": planet}
    for name in names or [*pictures, "demo"]:
        if name == "demo":
            run_demo(IMAGES, True, print)
        else:
            pictures[name]().savefig(IMAGES / f"{name}.png", dpi=100 if name == "transit" else 80)


if __name__ == "__main__":
    main(sys.argv[1:])
