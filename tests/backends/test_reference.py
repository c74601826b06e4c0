import array_api_strict
import pytest

import lattice_gpu as lg
from lattice_gpu.arrays import HOST, ArrayLibrary
from lattice_gpu.backends.reference import ReferenceBackend
from lattice_gpu.errors import InputError
from lattice_gpu.estimators.summary import FieldSummary
from lattice_gpu.sampling.stationary.planner import Planner
from lattice_gpu.sampling.streams import key_from_seed
from theory import Model

MODEL = Model(D=1, b=0.1, mu=0.1, sigma=0.9)


def test_shared_code_keeps_to_the_array_api():
    plan, key = Planner(MODEL, (7, 6), 1, True, 0.1).matched(sweeps=1), key_from_seed(1)
    summary, results = FieldSummary((7, 6), (1.0, 2.0), True), []
    for library in (HOST, ArrayLibrary(array_api_strict, array_api_strict.fft)):
        backend = ReferenceBackend()
        backend.library = library
        rows = summary(backend.sampler(plan, key, "float32", 3)(0, 3), 1.0, library)
        results.append({name: backend.to_host(values) for name, values in rows.items()})
    for name, expected in results[0].items():
        assert results[1][name] == pytest.approx(expected, rel=1e-5, abs=1e-6)


def test_the_synchronous_rule_loses_the_covariance_at_odd_offsets():
    model = Model(D=1, b=0.1, mu=0.2, sigma=0.7, dim=1)
    result = lg.simulate(model, 32, 2000, 1, update="synchronous", radii=[])
    assert result.attrs["backend"] == "reference"
    odd = result["distance"] % 2 == 1
    assert (
        abs(result["pcf"] - result["pcf_lattice"].where(~odd, 1)) < 4.5 * result["pcf_stderr"]
    ).all()
    assert result["pcf_lattice"][0] - 1 > 30 * result["pcf_stderr"][0]
    with pytest.raises(InputError, match="use 'reference'"):
        lg.simulate(model, 32, 2, 1, update="synchronous", backend="numpy")
