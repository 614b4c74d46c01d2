"""The examples, the manual's code and the simulation study all run."""

import json
import re
import runpy
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from spreg_mrfmfm.results.options import Sampling
from support.datasets import data_folder

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"```python\n(.*?)```", re.S)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if BLOCK.search(page.read_text(encoding="utf-8"))
]
short = pytest.mark.filterwarnings("ignore::spreg_mrfmfm.ConvergenceWarning")


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def _short_chains(monkeypatch):
    plan = Sampling.plan
    brief = {"burn": 20, "draws": 20, "chains": 2, "extend": False}
    monkeypatch.setattr(Sampling, "plan", lambda *given: replace(plan(*given), **brief))


@short
@pytest.mark.usefixtures("_short_chains")
@pytest.mark.parametrize(
    ("script", "picture"),
    [
        ("tokyo", "tokyo_risk"),
        ("regimes", "regimes"),
        ("simulated_clusters", "simulated_clusters"),
    ],
)
def test_an_example_prints_its_summary_and_saves_its_map(script, picture, capsys):
    made = runpy.run_path(str(ROOT / f"examples/{script}.py"))
    printed = capsys.readouterr().out
    assert made["model"].summary in printed and "not fitted" not in printed
    assert Path(f"{picture}.png").stat().st_size > 10_000


@short
@pytest.mark.usefixtures("_short_chains")
@pytest.mark.skipif(not data_folder(), reason="needs MRFMFM_DATA")
def test_georgia_example(monkeypatch, capsys):
    csv = data_folder() / "georgia_premature_deaths.csv"
    monkeypatch.setattr(sys, "argv", ["example", str(csv)])
    runpy.run_path(
        str(ROOT / "examples/georgia_premature_deaths.py"), run_name="__main__"
    )
    printed = capsys.readouterr().out
    assert printed.count("END OF REPORT") == 4 and "not fitted" not in printed


@short
@pytest.mark.usefixtures("_short_chains")
@pytest.mark.skipif(not data_folder(), reason="needs MRFMFM_DATA")
def test_german_example(monkeypatch, capsys):
    votes = data_folder() / "de_linke_votes.gpkg"
    monkeypatch.setattr(sys, "argv", ["example", str(votes)])
    runpy.run_path(str(ROOT / "examples/german_border.py"), run_name="__main__")
    assert "Berlin" in capsys.readouterr().out
    assert Path("german_border.png").stat().st_size > 10_000


def test_german_example_says_what_a_missing_file_must_hold():
    read = runpy.run_path(str(ROOT / "examples/german_border.py"))["read"]
    with pytest.raises(SystemExit, match="votes_neighbours.csv"):
        read(Path("votes.gpkg"))


def test_georgia_example_reads_a_spreadsheets_csv_or_says_why_not():
    read = runpy.run_path(str(ROOT / "examples/georgia_premature_deaths.py"))["read"]
    header = "FIPS; premature_deaths;pm25;food_index;population_2010\r\n"
    path = Path("deaths.csv")
    path.write_text(header + "13001;320;12.6;6.8;18236\r\n;;;;", encoding="utf-8-sig")
    assert read(path)[0].loc[13001, "pm25"] == 12.6
    path.write_text(header + "13001;320;12,6;6,8;18236", encoding="utf-8")
    with pytest.raises(SystemExit, match="'12,6'"):
        read(path)


@short
@pytest.mark.usefixtures("_short_chains")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_in_the_manual(page, capsys):
    exec("\n".join(BLOCK.findall(page.read_text(encoding="utf-8"))), {})
    assert capsys.readouterr().out


def test_the_readme_links_to_every_page_of_the_manual():
    pages = list(ROOT.glob("docs/*.md"))
    readme = (ROOT / "README.md").read_text("utf-8")
    links = re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", readme)
    assert {ROOT / path for path, _ in links} >= set(pages) - {ROOT / "docs/index.md"}
    for path, anchor in links:
        assert (ROOT / path).exists()
        if anchor:
            heading = "# " + anchor.replace("-", " ")
            assert heading in (ROOT / path).read_text("utf-8").lower()


def test_notebook_is_the_tutorial():
    script = runpy.run_path(str(ROOT / "docs/make_notebook.py"))
    stored = json.loads(script["NOTEBOOK"].read_text(encoding="utf-8"))
    assert stored == script["notebook"]()


@pytest.mark.slow
@pytest.mark.usefixtures("_short_chains")
def test_simulation_study_runs_and_resumes(monkeypatch, capsys):
    from benchmarks import simulation_study

    arguments = ["study", "--quick", "--scenarios", "GA2", "--results", "results"]
    monkeypatch.setattr(sys, "argv", arguments)
    simulation_study.main()
    first = capsys.readouterr().out
    assert first.count("| GA2 |") == 10
    monkeypatch.delattr(simulation_study, "simulate")
    simulation_study.main()
    assert capsys.readouterr().out == first
