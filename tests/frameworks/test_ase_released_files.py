"""The stored restart files open whole. One that is not recognised is passed over, which the counts show."""

import lzma

import numpy as np
import pytest
from checkpoint_bytes import MAGIC, arrays_of, header_of, records_in

pytest.importorskip("ase", reason="needs the extra `ase`")
from restart_samples import RELAXATIONS, STEPS, VERSION, stored

from cgcore.ase import CG


def test_the_current_version_has_every_sample():
    newest = {name: [file.name.partition("-")[0] for file in stored(name)[-1:]] for name in RELAXATIONS}
    assert newest == {name: [f"v{VERSION}"] for name in RELAXATIONS}


@pytest.mark.parametrize("is_behind", [False, True], ids=["level", "a step behind"])
@pytest.mark.parametrize(
    ("name", "file"),
    [pytest.param(name, file, id=file.name) for name in RELAXATIONS for file in stored(name)],
)
def test_the_relaxation_goes_on_to_its_minimum(tmp_path, name, file, is_behind):
    (path := tmp_path / "relax.restart").write_bytes(lzma.decompress(file.read_bytes()))
    saved = arrays_of(content := path.read_bytes())
    energy = (records_in if content.startswith(MAGIC) else header_of)(content)["energy"]
    geometries = saved["geometries"].reshape(2, -1, 3)
    counts = header_of(saved["solver"].tobytes())["state"]["driver"]["counts"]
    build, options = RELAXATIONS[name]
    atoms = getattr(relaxed := build(), "atoms", relaxed)
    atoms.positions, atoms.cell = np.split(geometries[int(is_behind)], [len(atoms)])

    optimizer = CG(relaxed, None, restart=path, **options)
    optimizer.run(fmax=1e-4, steps=1)
    result = optimizer.result
    if is_behind:  # the step was the file's own
        assert {count: result[count] for count in counts} == counts
        assert result.fun == pytest.approx(energy, abs=1e-8)
        assert atoms.positions == pytest.approx(geometries[0, : len(atoms)], abs=1e-8)
    else:
        assert (result.nit, result.nfev > counts["nfev"], result.fun < energy) == (STEPS + 1, True, True)

    assert optimizer.run(fmax=1e-4, steps=200)
    assert (unbroken := CG(build(), None, **options)).run(fmax=1e-4, steps=200)
    assert optimizer.result.fun == pytest.approx(unbroken.result.fun, abs=1e-6)
