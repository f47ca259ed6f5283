"""Every example in the manual runs, in the order in which its page gives them."""

import re
import runpy
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

from problems import synthetic
from rmu.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.fixture
def users_folder(tmp_path, monkeypatch):
    """The files that the commands in the manual name."""
    monkeypatch.chdir(tmp_path)
    data, basis, _ = synthetic.sparse_mixtures(9, 120, 4, 0, zeros=0.5, noise=0.02)
    data.astype("<f4").tofile("scene.img")
    Path("scene.hdr").write_text(
        "ENVI\nsamples = 12\nlines = 10\nbands = 9\ndata type = 4\ninterleave = bsq\n"
    )
    np.savetxt("table.csv", data.T, delimiter=",")
    np.savetxt("library.csv", basis.T, delimiter=",")
    yield
    plt.close("all")


@each_page
def test_the_examples_run(page, users_folder):
    pytest.importorskip("distributed")
    names = {"__name__": "__main__"}
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        for line in re.findall(r"^rmu (.*)", code, re.M) if language == "sh" else ():
            assert main(shlex.split(line, comments=True)) == 0, line


@each_page
def test_the_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_is_current():
    built = runpy.run_path(str(ROOT / "docs/build_reference.py"))["paragraphs"]()
    page = (ROOT / "docs/reference.md").read_text("utf-8")
    assert page == "\n\n".join(built) + "\n", "run `make reference`"
