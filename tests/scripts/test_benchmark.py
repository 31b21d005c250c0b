"""A ratio of times means nothing unless the rivals solve the same problem."""

import importlib
from pathlib import Path

import numpy as np
import pytest

from tests.fields.exact import linear_map

LEVEL = 2


@pytest.mark.parametrize("field", [3, 4])
def test_the_peer_has_our_field_and_our_outflow(field, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "scripts" / "benchmark")
    rivals, banded = map(importlib.import_module, ("rivals", "banded_model"))
    model = rivals.centres(field)
    peer = banded.Expansion(rivals.export_field(field, LEVEL, reduced=False), LEVEL)
    theirs = np.hstack([part.reshape(peer.dimension, -1) for part in peer(np.eye(peer.dimension))]).T
    ours = np.vstack(linear_map(model.field, LEVEL))
    np.testing.assert_allclose(theirs @ theirs.T, ours @ ours.T, atol=1e-5)

    normals = np.random.default_rng(0).standard_normal((4, model.dimension(LEVEL)))
    for values, log_k in zip(model.evaluate(LEVEL, normals), model.field.sample(LEVEL, normals), strict=True):
        np.testing.assert_allclose(banded.outflow(np.moveaxis(log_k, -1, 0)), values[:, 0], rtol=1e-7)
