from collections import deque

import numpy as np
import pytest

from mlqmc_hpc import SampleError
from mlqmc_hpc.estimator.blocks import Block, Stream, Tilt
from mlqmc_hpc.estimator.moments import MEAN
from mlqmc_hpc.estimator.sums import FINE
from mlqmc_hpc.parallel.backlog import Backlog, Timing
from mlqmc_hpc.parallel.sampler import Sampler
from mlqmc_hpc.parallel.tasks import Partition, Task, Tree
from mlqmc_hpc.points import make_points
from tests.toys import Lognormal, Mapped

POINTS = make_points("sobol", 0)
TILT = Tilt(np.array([0.5, 0.1]), np.array([0.0, 5.0]), np.ones(2))


@pytest.mark.parametrize("model", [Lognormal(), Lognormal(rows=16), Lognormal(rows=256), Mapped(rows=16)])
@pytest.mark.parametrize(
    "block",
    [
        Block(1, Stream.PLAIN, 0, 1),
        Block(1, Stream.PLAIN, 64, 128, knots=np.array([[0.5, 2.0], [4.0, 5.0]])),
        Block(0, Stream.TILTED, 1024, 2048, TILT),
        Block(2, Stream.PILOT, 0, 8),
    ],
)
def test_the_cuts_and_their_order_leave_no_trace(model, block):
    partition, sampler, random = Partition(block, 11, model.rows or 1), Sampler(model, POINTS), np.random.default_rng(0)
    whole, tree, timing = sampler.run(Task(partition, partition.root)), Tree(partition), Timing(model.cost)
    timing.observe(0, block.level, 1.0)
    backlog, tasks = Backlog([tree], {id(tree): deque(tree.gaps())}, timing), []
    while backlog:
        tasks.append(backlog.take(random.uniform(0, 2 * block.points)))
    for number in random.permutation(len(tasks)):
        assert tree.whole is None
        tree.add(tasks[number].node, sampler.run(tasks[number]))
    assert list(tree.nodes) == [partition.root] and tree.gaps() == []
    for name in ("moments", "counts", "maps", "values"):
        np.testing.assert_array_equal(getattr(tree.whole, name), getattr(whole, name))


def test_every_sample_of_a_block_is_taken_once():
    model, partition = Lognormal(rows=16), Partition(Block(1, Stream.PLAIN, 4, 8), 6, 16)
    fine = model.value(1, POINTS.normals(1, 0, range(6), range(4, 8), 2)).reshape(6, 4, 2)
    sums = Sampler(model, POINTS).run(Task(partition, partition.root))
    np.testing.assert_allclose(sums.moments[MEAN, :, FINE], fine.mean(axis=1), rtol=1e-14)


def failure(evaluate):
    model, partition = Lognormal(), Partition(Block(1, Stream.PLAIN, 0, 8), 4, 1)
    model.evaluate = evaluate
    with pytest.raises(SampleError) as caught:
        Sampler(model, POINTS).run(Task(partition, partition.root))
    return str(caught.value)


def test_an_exception_is_traced_to_its_sample():
    culprit = POINTS.normals(1, 0, range(2, 3), range(5, 6), 2)[0, 0]

    def picky(level, normals):
        if culprit in normals:
            raise KeyError("no such cell")
        return normals, normals

    message = failure(picky)
    assert "level 1, randomization 2, sample 5 failed" in message
    assert "in picky" in message and "no such cell" in message and "sampler.py" not in message


@pytest.mark.parametrize(
    ("output", "words"),
    [
        (lambda z: z, "(fine, coarse)"),
        (lambda z: (z[:, 0], z[:, 0]), "shape"),
        (lambda z: (z, z * np.inf), "coarse value"),
    ],
)
def test_wrong_output_is_named(output, words):
    assert words in failure(lambda level, normals: output(normals))
