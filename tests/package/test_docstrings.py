"""Every public name has a numpydoc docstring that matches its code, and an example that runs."""

import doctest
import inspect
import pkgutil
import pydoc
import re
from enum import Enum
from importlib import import_module
from importlib.util import find_spec

import pytest
from matplotlib import pyplot

import cgcore

# Each is named for the package that it needs.
ADAPTERS = ("ase", "jax", "torch")
# In characters: six lines of a terminal. One spelled-out ArrayLike takes about four.
LONGEST_SIGNATURE = 480


def public_modules():
    yield cgcore
    for _, name, _ in pkgutil.iter_modules(cgcore.__path__):
        if not name.startswith("_") and (name not in ADAPTERS or find_spec(name)):
            yield import_module(f"cgcore.{name}")


def own_methods(cls):
    """Without those of a framework's protocol, which the framework documents."""
    foreign = [base for base in cls.__mro__ if not base.__module__.startswith("cgcore")]
    for name, member in inspect.getmembers(cls, inspect.isroutine):
        if not name.startswith("_") and not any(hasattr(base, name) for base in foreign):
            yield name, member


NAMES = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in public_modules()
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}
METHODS = {
    f"{name}.{method}": member
    for name, cls in NAMES.items()
    if inspect.isclass(cls)
    for method, member in own_methods(cls)
}
PUBLIC = NAMES | METHODS


def entries(documented, section):
    """The names in one section of its docstring, each with its type."""
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}$", inspect.cleandoc(documented.__doc__ or ""), flags=re.M)
    body = dict(zip(parts[::2], parts[1::2], strict=True)).get(section, "")
    heads = (line.partition(" : ") for line in body.splitlines() if line[:1].strip())
    return {name.strip("\\* "): kind for names, _, kind in heads for name in names.split(",")}


def parameters(function):
    return [name for name in inspect.signature(function).parameters if name != "self"]


def is_only_returned(public):
    """Nobody calls these, so their fields count in place of parameters."""
    return inspect.isclass(public) and issubclass(public, dict | Enum)


def test_the_search_finds_each_kind_of_name():
    assert {"cgcore.minimize", "cgcore.Solver.load", "cgcore.bench.Row"} <= PUBLIC.keys()


@pytest.mark.parametrize("name", PUBLIC)
def test_the_parameters_are_those_of_the_code_and_have_types(name):
    public = PUBLIC[name]
    assert public.__doc__
    if is_only_returned(public):
        listed = entries(public, "Attributes")
        assert set(listed) == set(getattr(public, "__members__", None) or inspect.get_annotations(public))
    else:
        listed = entries(public, "Parameters")
        assert sorted(listed) == sorted(parameters(public))
        # numpydoc lets *args and **options go without a type.
        named = inspect.signature(public).parameters
        listed = {key: kind for key, kind in listed.items() if not str(named[key]).startswith("*")}
    assert [key for key, kind in listed.items() if not kind] == []


def test_solver_lists_the_options_of_minimize():
    listed = entries(cgcore.Solver, "Other Parameters")
    assert set(listed) == set(parameters(cgcore.minimize)) - {"fun", "x0", "args", "jac"}
    assert all(listed.values())


@pytest.mark.parametrize("name", [name for name in PUBLIC if not is_only_returned(PUBLIC[name])])
def test_the_signature_can_be_read(name):
    shown = str(inspect.signature(PUBLIC[name]))
    assert len(shown) <= LONGEST_SIGNATURE
    assert "numpy._typing" not in shown


def test_help_opens_with_names_and_defaults():
    text = "".join(pydoc.plaintext.document(cgcore.minimize).split())
    assert text.startswith("minimize(fun,x0,args=(),*,jac=None,")


@pytest.mark.parametrize(
    "name", NAMES | {name: 0 for name in METHODS if ">>>" in (METHODS[name].__doc__ or "")}
)
def test_the_example_runs(name, tmp_path, monkeypatch):
    """A method may leave the example to its class."""
    text = PUBLIC[name].__doc__ or ""
    assert re.search(r"^ *Examples\n *-+\n.*>>> ", text, re.M | re.S)
    for package in re.findall(r">>> (?:import|from) (\w+)", text):
        if package != "cgcore" and not find_spec(package):
            pytest.skip(f"it needs {package}")
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    example, report = doctest.DocTestParser().get_doctest(text, {"__name__": "__main__"}, name, None, 0), []
    try:
        failures, _ = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    finally:
        pyplot.close("all")
    assert not failures, "".join(report)
