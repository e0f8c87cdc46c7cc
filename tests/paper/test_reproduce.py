from concurrent.futures import ThreadPoolExecutor

import pytest
from helpers import cli, doubtful

from republic_fw.paper import experiments
from republic_fw.paper.reproduce import run_reproduce


@pytest.mark.slow
def test_the_paper_s_figures_come_out():
    fiducial = experiments.EXPERIMENTS["The paper's experiments"][0]
    rows = [row.split(" | ") for row in fiducial(experiments.Scenes(None, 1, 1)).rows]
    assert len(rows) == 6
    for row in rows:
        assert 0.85 < float(row[4]) / float(row[3]) < 1.15
    assert [float(row[8]) > 0.99 for row in rows[:2]] == [True, False]


class SmallScenes(experiments.Scenes):
    def __call__(self, **changes):
        return super().__call__(**{"n_cameras": 6, "n_cadences": 60} | changes)


@doubtful
@pytest.mark.usefixtures("no_field_prior")
@pytest.mark.slow
def test_every_experiment_is_run_and_drawn(tmp_path, monkeypatch):
    """Trends are learned from all stars, but only one is corrected."""
    measure = experiments.measure
    monkeypatch.setattr(experiments, "measure", lambda survey, *args, **options: measure(survey[:1], *args, **options))
    monkeypatch.setattr(experiments, "example_star", lambda survey: 0)
    run_reproduce(tmp_path, SmallScenes(None, 30, 1), False, print, ThreadPoolExecutor(1))
    assert len(list(tmp_path.glob("*.png"))) == 8
    table = (tmp_path / "results.md").read_text()
    assert (table.count("| republic") + table.count("| pdc-ls"), "nan" in table) == (28, False)
    assert "--overwrite" in cli("reproduce", "-o", tmp_path).stderr
