import re
from pathlib import Path

import nbclient
import nbformat
import pytest

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))


@pytest.mark.slow
@pytest.mark.study
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_committed_with_outputs_and_runs(path, tmp_path, monkeypatch, request):
    monkeypatch.delenv("TSBHB_DATA", raising=False)
    if re.search(r"datasets\.(raf|online_retail)", path.read_text()):  # which would download
        assert not path.stem.startswith("1")
        monkeypatch.setenv("TSBHB_DATA", str(request.getfixturevalue("data_folder").resolve()))
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, 4)

    def pictures():
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        return sum("image/png" in output.get("data", {}) for output in outputs)

    committed = pictures()
    nbclient.execute(notebook, cwd=tmp_path, timeout=600)
    assert pictures() == committed > 0
