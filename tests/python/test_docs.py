"""The manual's code and the notebooks run, and its tables match the product."""

import re
import subprocess
import sys
from pathlib import Path

import nbformat
import networks
import numpy as np
import pytest
from nbclient import NotebookClient
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import gaitlens as gl
from gaitlens.datasets import Cohort, Trial

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ARCHITECTURE = ROOT / "docs/architecture.md"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python") and page != ARCHITECTURE], ids=lambda page: page.name
)
def test_python_in_the_docs_runs(page, tmp_path, monkeypatch):
    (tmp_path / "model.onnx").write_bytes((ROOT / "tests/references/torch-graph-script.onnx").read_bytes())
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {})


def test_a_new_analysis_and_a_new_study_each_take_under_60_lines_and_work(tmp_path, monkeypatch, no_pictures):
    analysis, study = blocks(ARCHITECTURE, "python")
    assert len(analysis.splitlines()) < 60 and len(study.splitlines()) < 60
    monkeypatch.chdir(tmp_path)
    exec(compile(analysis + study, ARCHITECTURE.name, "exec"), names := {})
    result = names["result"]
    assert result.verdict != "chance" and result.predictions["start_s"].max() < 6
    assert {"chance", "features"} <= set(result.scores["model"]) and result.metrics["contrasts"]
    assert "Played backwards" in (tmp_path / "first-steps/report.html").read_text()

    def share_changed(summary):
        """A window's mean is the same backwards, and its slope is the opposite."""
        model = make_pipeline(FunctionTransformer(summary), LogisticRegression())
        result = gl.evaluate(ramps, model, window_s=1, folds=2)
        return result.metrics["tasks"]["slope"]["time_reversal"]["share_changed"]["value"]

    ramp = np.linspace(0, 1, 20)[:, None]
    trials = [Trial(str(n), str(n), (-1) ** n * (1 + n / 9) * ramp, {"slope": "ud"[n % 2]}) for n in range(8)]
    ramps = Cohort("simulated ramps", trials, ["height"], 20.0, simulated=True)
    monkeypatch.setattr("gaitlens.studies.any_model.ANSWERS", [names["TimeReversal"]])
    assert share_changed(lambda x: x.mean(axis=1)) == 0 and share_changed(lambda x: x[:, -1] - x[:, 0]) == 1


def test_cpp_in_the_docs_is_taken_from_the_examples():
    sources = "".join("".join(path.read_text().split()) for path in (ROOT / "examples/cpp").glob("*.cpp"))
    found = [block for page in PAGES for block in blocks(page, "cpp")]
    assert found and all("".join(line.split()) in sources for block in found for line in block.splitlines())


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\w\]\((?!http|#)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_table_of_methods_gives_the_rules_that_the_ledger_shows():
    text, network = (ROOT / "docs/relevance.md").read_text(encoding="utf-8"), networks.sequential()
    rows = re.findall(r"^\| `((?:lrp|deep)_\w+)` \| `(.+?)` \| `(.+?)` \| `(.+?)` \|", text, re.MULTILINE)
    assert len(rows) == 15 and all(f"`{method}`" in text for method in gl.relevance.METHODS)
    for method, *documented in rows:
        ledger = gl.explain(network, networks.examples(network), method, **networks.BOUNDS).ledger
        assert ledger.set_index("layer")["rule"][["c1", "c2", "d1"]].tolist() == documented


def test_the_api_reference_is_current():
    built = subprocess.run(
        [sys.executable, ROOT / "docs/build_api.py"], capture_output=True, check=True
    ).stdout.decode()
    assert built == (ROOT / "docs/api.md").read_text(encoding="utf-8"), "run: python docs/build_api.py > docs/api.md"


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_run_and_draw(path, tmp_path):
    notebook = NotebookClient(nbformat.read(path, 4), timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert any("image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", []))
