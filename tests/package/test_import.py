"""What `import cgcore` loads, and which copy it finds."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import cgcore

INSTALLED = Path(cgcore.__file__).parent
SOURCES = Path(__file__).parents[2] / "cgcore"


def python(code, *flags, folder=None, path=()):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, path))}
    command = [sys.executable, *flags, "-c", code]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=60)


@pytest.fixture
def clone(tmp_path):
    shutil.copytree(SOURCES, tmp_path / "cgcore", ignore=shutil.ignore_patterns("*.so", "__pycache__"))
    return tmp_path


def test_a_solve_loads_no_optional_package():
    code = (
        "import sys, cgcore; assert cgcore.minimize(lambda x: x @ x, [1.0]).success; "
        "print(*{'scipy', 'matplotlib', 'tqdm', 'mpi4py', 'cgcore.problems'} & set(sys.modules), end='none')"
    )
    assert python(code, path=[INSTALLED.parent]).stdout == "none"


def test_a_clone_hands_over_to_the_installed_package(clone):
    code = "import cgcore.problems; from cgcore import minimize; print(cgcore.problems.__file__, end='')"
    done = python(code, folder=clone, path=[INSTALLED.parent])
    assert done.stdout == str(INSTALLED / "problems" / "__init__.py"), done.stderr


def test_a_clone_with_nothing_installed_says_what_to_do(clone):
    done = python("import cgcore", "-S", folder=clone)
    assert done.stderr.splitlines()[-1].startswith("ImportError: cgcore is not built: run `pip install .`")


def test_every_public_name_exists():
    assert all(getattr(cgcore, name) for name in cgcore.__all__)
    assert {name for name in dir(cgcore) if not name.startswith("_")} == set(cgcore.__all__)
