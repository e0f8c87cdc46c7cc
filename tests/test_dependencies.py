"""Each package names every library that it imports."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions

import pytest
from helpers import ROOT

DISTRIBUTIONS = packages_distributions() | {"republic_fw": ["republic-fw"]}


def imported(folder):
    for path in [*folder.glob("republic_fw*.py"), *folder.glob("republic_fw*/**/*.py")]:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module.partition(".")[0]


@pytest.mark.parametrize("folder", [ROOT, *sorted(ROOT.glob("plugins/*"))], ids=lambda folder: folder.name)
def test_every_import_is_a_named_dependency(folder):
    project = tomllib.loads((folder / "pyproject.toml").read_text("utf-8"))["project"]
    required = [project["name"], *project["dependencies"], *project.get("optional-dependencies", {}).get("survey", [])]
    named = {re.match(r"[\w-]+", one)[0] for one in required}
    modules = set(imported(folder)) - sys.stdlib_module_names
    used = {DISTRIBUTIONS.get(module, [module])[0].lower().replace("_", "-") for module in modules}
    assert "numpy" in used and used <= named
    assert folder == ROOT or any(one.startswith("republic-fw>=") for one in required)
