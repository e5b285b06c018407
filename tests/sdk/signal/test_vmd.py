import sys

import numba
import numpy as np
import pytest
import vmdpy
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft

from glucopulse.sdk import InputError
from glucopulse.sdk.signal import vmd, vmd_kernel
from glucopulse.sdk.signal.decomposition import decompose_spectrum, joint_gains
from glucopulse.sdk.signal.vmd_kernel import fastest_sweep, numpy_sweep
from tests.sdk.signal.waves import noise, ppg, times

X = ppg(6) + noise(600, 0.3) + 2


@pytest.fixture(autouse=True)
def compiled_at_once(monkeypatch):
    monkeypatch.setattr(vmd_kernel, "_UPDATES_WORTH_COMPILING", 0)


@pytest.fixture
def fresh_kernel():
    fastest_sweep.cache_clear()
    yield
    fastest_sweep.cache_clear()


@pytest.mark.parametrize(("length", "modes", "alpha"), [(600, 6, 2000), (402, 3, 100)])
def test_it_equals_vmdpy(length, modes, alpha):
    theirs, _, centres = vmdpy.VMD(X[:length], alpha, 0, modes, 0, 1, 0)
    ours = vmd(X[:length], modes=modes, alpha=alpha, tol=0, max_iterations=498)
    assert ours.iterations == 498
    np.testing.assert_allclose(ours.modes, theirs[np.argsort(centres[-1])], atol=1e-9, rtol=0)


def test_tones_come_out_in_rising_order():
    tones = np.sin(2 * np.pi * np.array([[2], [15], [33]]) * times(10, 100))
    result = vmd(tones.sum(axis=0), modes=3, tol=1e-9)
    assert result.iterations < 100
    np.testing.assert_allclose(100 * result.centres, [2, 15, 33], atol=0.05)
    np.testing.assert_allclose(result.modes[:, 100:-100], tones[:, 100:-100], atol=0.03)


@given(st.integers(6, 200), st.sampled_from([1e-200, 1e-6, -1.0, 1e200]))
def test_any_length_is_kept_and_the_result_scales(length, scale):
    plain = vmd(X[:length], tol=1e-6).modes
    assert plain.shape == (6, length)
    np.testing.assert_allclose(vmd(scale * X[:length], tol=1e-6).modes / scale, plain, atol=1e-6)


def test_silence_gives_silent_modes():
    assert not vmd(np.zeros(50)).modes.any()


@pytest.mark.parametrize(
    ("x", "options", "words"),
    [
        (np.where(np.arange(600) == 17, np.nan, X), {}, "Sample 17 is NaN"),
        (X.reshape(2, -1), {}, "one channel at a time"),
        ([], {}, "at least 6 samples"),
        (["a"] * 9, {}, "real numbers"),
        (X * 1j, {}, "real numbers"),
        (X, {"modes": 0}, "modes must be"),
        (X, {"max_iterations": 1.5}, "max_iterations must be"),
        (X, {"alpha": float("nan")}, "alpha must be"),
    ],
)
def test_bad_input_is_refused(x, options, words):
    with pytest.raises(InputError, match=words):
        vmd(x, **options)


def test_numba_is_loaded_only_once_the_work_repays_it(monkeypatch):
    monkeypatch.setattr(vmd_kernel, "_UPDATES_WORTH_COMPILING", 100)
    monkeypatch.setattr(vmd_kernel, "_updates_asked", 0)
    assert vmd_kernel.sweep_for(60) is numpy_sweep
    assert vmd_kernel.sweep_for(60) is fastest_sweep()


def test_the_joint_modes_of_copies_are_those_that_vmd_settles_on():
    spectrum, first = fft.dct(X - X.mean()), np.array([0.012, 0.03, 0.2])
    modes, _, _ = decompose_spectrum(spectrum, first, 2000, 0, 2000)
    copies = np.outer([1, -3], spectrum)
    gains = joint_gains(copies, np.arange(600) / 1200, first, 2000, 300)
    np.testing.assert_allclose(gains * spectrum, modes, atol=1e-4 * np.abs(spectrum).max())


def test_without_numba_the_result_is_the_same(monkeypatch, fresh_kernel):
    compiled = vmd(X).modes
    assert fastest_sweep() is not numpy_sweep
    fastest_sweep.cache_clear()
    monkeypatch.setitem(sys.modules, "numba", None)
    assert fastest_sweep() is numpy_sweep
    np.testing.assert_allclose(vmd(X).modes, compiled, atol=1e-9)


def test_it_compiles_where_no_cache_can_be_written(monkeypatch, fresh_kernel):
    # This locator serves only code typed into IPython, so numba finds no folder for ours.
    monkeypatch.setattr(numba.config, "CACHE_LOCATOR_CLASSES", "IPythonCacheLocator")
    assert np.isfinite(vmd(X).modes).all()
    assert fastest_sweep().stats.cache_path is None
