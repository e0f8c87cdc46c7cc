"""The manual's code runs, and nothing public is missing from it."""

import re
import runpy
import shlex
import tomllib

import pytest
from helpers import ROOT, cli, doubtful, python

import republic_fw as rf
from republic_fw.cli.app import app
from republic_fw.plugin import hooks
from republic_fw.plugin.discovery import KINDS, registry

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MANUAL = "\n".join(page.read_text(encoding="utf-8") for page in PAGES[1:])
BLOCK = re.compile(r"(?:^`mine/(\S+)`:\n\n)?^```(\w+)\n(.*?)^```", re.M | re.S)


@doubtful
@pytest.mark.usefixtures("small_field_prior")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text("utf-8")], ids=lambda page: page.name
)
@pytest.mark.slow
def test_the_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = []  # commands run at once, so a page's Python can use their files
    for file, language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if file == "pyproject.toml":  # what pip would leave, without needing the network
            project = tomllib.loads(code)["project"]
            (info := tmp_path / "mine-0.dist-info").mkdir()
            (info / "METADATA").write_text(f"Name: {project['name']}\nVersion: {project['version']}\n")
            ((group, points),) = project["entry-points"].items()
            (info / "entry_points.txt").write_text(f"[{group}]\n" + "".join(f"{k} = {v}\n" for k, v in points.items()))
        elif file:
            (tmp_path / file).write_text(code)
        elif language == "python":
            script.append(code)
        elif language == "sh":
            for words in (shlex.split(line, comments=True) for line in code.splitlines()):
                assert words[0] == "republic-fw"
                if list(tmp_path.glob("*.dist-info")):
                    python("-m", "republic_fw", *words[1:])
                else:
                    done = cli(*words[1:])
                    assert done.returncode == 0, done.stderr
        elif language == "py":
            compile(code, page.name, "exec")
    (tmp_path / "page.py").write_text("\n".join(script))
    if list(tmp_path.glob("*.dist-info")):  # plugins are found once in a process
        python("page.py")
    else:
        runpy.run_path("page.py")


def test_every_hook_and_built_in_is_documented():
    names = [name for name in vars(hooks) if name.startswith("register_")]
    assert sorted(names) == sorted(["register_commands", *(hook for _, hook in KINDS.values())])
    built_in = {
        name: entry
        for own in registry().entries.values()
        for name, entry in own.items()
        if entry.package == "republic-fw"
    }
    assert all(entry.summary for entry in built_in.values())
    for name in [*names, *built_in]:
        assert re.search(rf"^(\| )?`{name}` |\. `{name}` ", MANUAL, re.M), name


def test_every_public_name_and_command_is_documented():
    reference = (ROOT / "docs" / "api.md").read_text()
    for name in rf.__all__:
        assert getattr(rf, name) is not None
        assert re.search(rf"\.{name}\b", reference), name
    for command in app.registered_commands:
        assert f"republic-fw {command.name or command.callback.__name__}" in MANUAL
