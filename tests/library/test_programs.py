"""Programs in C, C++ and Fortran, built against the installed package."""

import re
import sys

import numpy as np
import pytest
from embedding_support import EXAMPLES, TESTS, quiet_rosenbrock, run
from library_support import LIB, config, mpi_tools, needs_library, skip_without_fftw, tool

import cgcore
from cgcore._cli import main

pytestmark = needs_library
SOURCES, DATA = EXAMPLES / "library", TESTS / "data"
STRICT_FORTRAN = "-std=f2008", "-Wall", "-Werror", "-fcheck=all", "-ffpe-trap=invalid,zero,overflow"
SIDE = 96


def build(folder, compiler, *words):
    run(compiler, *words, "-o", "program", cwd=folder)
    return folder / "program"


def energy_and_calls(output):
    energy, calls = re.search(r"energy: (\S+), calls: (\d+)", output).groups()
    return float(energy), int(calls)


@pytest.fixture(scope="module")
def heat_in_python():
    pytest.importorskip("mpi4py")
    return energy_and_calls(run(sys.executable, EXAMPLES / "mpi_heat.py", "--size", SIDE))


def check_heat(output, heat_in_python):
    energy, calls = energy_and_calls(output)
    assert energy == pytest.approx(heat_in_python[0], rel=1e-9)
    assert calls <= 1.2 * heat_in_python[1]


@pytest.mark.parametrize("name", ["libcgcore.so", "libcgcore.a"])
def test_it_has_no_python_and_no_output_and_only_its_own_names(name):
    listing = run(tool("nm"), "--extern-only", *["--dynamic"] * name.endswith(".so"), LIB / name)
    symbols = re.findall(r" ([A-Z]) (\w+)", listing)
    assert all(symbol.startswith("cgcore_") for kind, symbol in symbols if kind != "U")
    needed = {symbol for kind, symbol in symbols if kind == "U"}
    assert not {symbol for symbol in needed if re.match("_?Py|fftw", symbol)}
    assert not needed & {"abort", "exit", "printf", "puts", "perror", "stdout", "stderr", "__assert_fail"}


def test_traps_and_failed_allocations(tmp_path):
    wraps = "-Wl,--wrap=malloc,--wrap=calloc,--wrap=free"
    run(build(tmp_path, tool("cc"), DATA / "manners.c", wraps, *config("--cflags", "--libs", "--static")))


@pytest.mark.parametrize("linking", [[], ["--static"]], ids=["shared", "static"])
def test_the_c_example_has_the_filter_with_fftw(tmp_path, heat_in_python, linking):
    skip_without_fftw()
    flags = config("--cflags", "--libs", "--fftw", *linking)
    check_heat(run(build(tmp_path, tool("cc"), SOURCES / "heat.c", *flags), SIDE), heat_in_python)


def test_pkg_config(tmp_path, heat_in_python):
    def flags(name):
        path = {"PKG_CONFIG_PATH": config("--pkgconfigdir")[0]}
        return run(tool("pkg-config"), "--cflags", "--libs", name, environment=path).split()

    _, calls = energy_and_calls(run(build(tmp_path, tool("cc"), SOURCES / "heat.c", *flags("cgcore")), SIDE))
    assert calls > 2 * heat_in_python[1]
    skip_without_fftw()
    check_heat(run(build(tmp_path, "cc", SOURCES / "heat.c", *flags("cgcore-fftw")), SIDE), heat_in_python)


def build_with_cmake(source, folder):
    run(tool("cmake"), "-S", source, "-B", folder, f"-Dcgcore_DIR={config('--cmakedir')[0]}")
    run("cmake", "--build", folder)


def test_the_cpp_example(tmp_path):
    tool("c++")
    build_with_cmake(SOURCES / "cpp", tmp_path)
    assert "f = 49.165253" in run(tmp_path / "thomson")


def test_the_other_targets_of_cmake(tmp_path, heat_in_python):
    tool("gfortran")
    skip_without_fftw()
    (tmp_path / "CMakeLists.txt").write_text(f"""
        cmake_minimum_required(VERSION 3.18)
        project(client C Fortran)
        find_package(cgcore {cgcore.__version__} REQUIRED COMPONENTS static fftw fortran)
        find_package(cgcore REQUIRED)
        add_executable(heat "{SOURCES}/heat.c")
        target_link_libraries(heat cgcore::static cgcore::fftw)
        add_executable(rosenbrock "{SOURCES}/rosenbrock.f90")
        target_link_libraries(rosenbrock cgcore::cgcore cgcore::fortran)
    """)
    build_with_cmake(tmp_path, tmp_path / "build")
    check_heat(run(tmp_path / "build" / "heat", SIDE), heat_in_python)
    assert "x:  1.000000  1.000000" in run(tmp_path / "build" / "rosenbrock")


def test_the_fortran_module(tmp_path):
    sources = *config("--fortran"), DATA / "module.f90"
    run(build(tmp_path, tool("gfortran"), *STRICT_FORTRAN, *sources, *config("--libs")), cwd=tmp_path)


def test_the_fortran_example_with_mpi(tmp_path, heat_in_python):
    skip_without_fftw()
    _, compiler, launcher = mpi_tools()
    sources = *config("--fortran", "--mpi"), SOURCES / "mpi_heat.f90"
    program = build(tmp_path, compiler, *STRICT_FORTRAN, *sources, *config("--libs", "--fftw"))
    check_heat(run(launcher, "-n", 2, program, SIDE), heat_in_python)
    assert "Converged" in run(launcher, "-n", 3, program, 2)


def test_the_header_for_mpi(tmp_path):
    skip_without_fftw()
    compiler, _, launcher = mpi_tools()
    flags = "-Wall", "-Wextra", "-Werror", *config("--cflags", "--libs", "--fftw")
    found = float(run(launcher, "-n", 3, build(tmp_path, compiler, DATA / "ranks.c", *flags)))
    assert found == pytest.approx(36 * -1e-6 * 100 * 101 * 102 / 24)


def test_one_process_for_each_gradient_gives_the_bits_of_one_for_all(tmp_path):
    tool("cc"), tool("awk")
    result = cgcore.minimize(quiet_rosenbrock, [-1.2, 1], jac=True, gtol=1e-8)
    assert np.array_equal(np.array(run(SOURCES / "shell" / "loop.sh", cwd=tmp_path).split(), float), result.x)


def test_the_programs_of_the_guide(tmp_path):
    page = (TESTS.parent / "docs" / "library.md").read_text(encoding="utf-8")
    programs = re.findall(
        r"```(?:c|fortran)\n([^`]*)```\n\n```sh\n((\w+) [^`]*?(\w+\.(?:c|f90))[^`]*)```", page
    )
    assert len(programs) == 2
    for source, command, compiler, name in programs:
        tool(compiler)
        (tmp_path / name).write_text(source)
        assert "Converged" in run("sh", "-c", command, cwd=tmp_path)


def test_the_standalone_header_is_clean_in_c_and_in_cpp():
    for compiler, language in ("cc", "-xc -std=c99"), ("c++", "-xc++ -std=c++11"):
        flags = f"{language} -fsyntax-only -Wall -Wextra -pedantic -Werror -include cgcore.h /dev/null"
        run(tool(compiler), *config("--cflags"), *flags.split())


def test_config_needs_a_question(capsys):
    assert main(["config", "--fftw"]) == 2
    assert "config needs one of --cflags" in capsys.readouterr().err
