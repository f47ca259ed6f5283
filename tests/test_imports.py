import subprocess
import sys

import pytest

import rmu


def python(code, folder):
    return subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)


def test_every_public_name_loads():
    assert all(callable(getattr(rmu, name)) for name in rmu.__all__)
    assert set(rmu.__all__) < set(dir(rmu))
    assert not hasattr(rmu, "absent")


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("from rmu import RMU, compare", "numba sklearn matplotlib pandas problems"),
        ("import manifolds", "numba sklearn matplotlib rmu"),
        ("import rmu.cli; rmu.cli.make_parser()", "numpy"),
    ],
)
def test_an_import_pays_only_for_what_it_needs(tmp_path, code, unwanted):
    loaded = python(f"{code}; import sys; print(*sys.modules)", tmp_path).stdout.split()
    assert "sys" in loaded
    assert not set(loaded) & set(unwanted.split())


@pytest.mark.parametrize(
    ("name", "code"), [("problems", "rmu.ChordalNMF"), ("manifolds", "import problems")]
)
def test_a_users_file_that_hides_a_package_is_named(tmp_path, name, code):
    (tmp_path / f"{name}.py").write_text("")
    run = python(f"import rmu; print(rmu.RMU()); {code}", tmp_path)
    assert run.stdout == "RMU\n"
    assert f"{name}.py hides" in run.stderr
