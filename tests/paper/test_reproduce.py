from concurrent.futures import ThreadPoolExecutor

from helpers import cli, doubtful

from republic_fw.paper import experiments, reproduce


@doubtful
def test_reproduce(tmp_path, monkeypatch):
    """Trends are learned from all stars, but few are corrected."""
    measure = experiments.measure
    monkeypatch.setattr(reproduce, "_workers", lambda: ThreadPoolExecutor(1))
    monkeypatch.setattr(experiments, "measure", lambda survey, *args, **options: measure(survey[:2], *args, **options))
    monkeypatch.setattr(experiments, "example_star", lambda survey: 0)
    monkeypatch.setattr("republic_fw.survey.field_learning._MOST_STARS", 1)
    reproduce.run_reproduce(tmp_path, None, 30, 1, False, print)
    assert len(list(tmp_path.glob("*.png"))) == 8
    rows = [
        [cell.strip() for cell in line.split("|")[1:-1]] for line in (tmp_path / "results.md").read_text().splitlines()
    ]
    papers = [row for row in rows if row and row[3].isdigit()]
    assert len(papers) == 6
    for row in papers:
        assert 0.85 < float(row[4]) / float(row[3]) < 1.15
    assert [float(row[8]) > 0.99 for row in papers[:2]] == [True, False]
    assert "--overwrite" in cli("reproduce", "-o", tmp_path).stderr
