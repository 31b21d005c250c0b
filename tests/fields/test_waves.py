import numpy as np
import pytest

from mlqmc_hpc.fields.wave_axes import FourierAxis


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 2e-6), (np.float64, 1e-10)])
@pytest.mark.parametrize("count", [64, 75])
def test_the_fft_sums_waves_of_any_frequency(count, dtype, tolerance):
    frequencies = np.concatenate([[0, 1e-9, -np.pi, 3.14], np.random.default_rng(0).uniform(-np.pi, np.pi, 40)])
    phases = np.outer(np.arange(count) - (count - 1) / 2, frequencies)
    axis, expected = FourierAxis(count, frequencies, dtype), np.cos(phases) + np.sin(phases)
    assert np.abs(axis.to_nodes(np.eye(len(frequencies), dtype=dtype)) - expected).max() < tolerance
    assert np.abs(axis.to_waves(np.eye(count, dtype=dtype)) - expected).max() < tolerance
