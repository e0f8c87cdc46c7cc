from helpers import cli


def test_reproduce(tmp_path):
    done = cli("reproduce", "-o", tmp_path, "--stars", 30)
    assert done.returncode == 0, done.stderr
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
