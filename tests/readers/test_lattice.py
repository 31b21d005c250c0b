import pytest
from hypothesis import given
from hypothesis import strategies as st

from mlqmc_hpc.cases import load_case
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.readers.lattice import read_vector
from tests.cases.samples import ENCODINGS, FLOW, LINE_ENDS, SEEDED

FORMS = [
    lambda vector: "\n".join(map(str, vector)),
    lambda vector: "\n".join(f"{entry:.18e}" for entry in vector),
    lambda vector: "\n".join(f"{index:5}\t{entry}" for index, entry in enumerate(vector, 1)),
    lambda vector: "j,z\n" + "".join(f"{index},{entry}\n" for index, entry in enumerate(vector)),
    lambda vector: f"# lattice\n# made up\n{len(vector)} # dimensions\n1024 # 2^10\n#\n" + "\n".join(map(str, vector)),
]


@SEEDED
@given(
    st.lists(st.integers(0, 2**31).map(lambda half: 2 * half + 1), min_size=1, max_size=6),
    st.sampled_from(FORMS),
    st.sampled_from(ENCODINGS),
    st.sampled_from(LINE_ENDS),
)
def test_every_format_gives_the_same_vector(tmp_path, vector, form, encoding, line_end):
    (path := tmp_path / "vector.txt").write_bytes(form(vector).replace("\n", line_end).encode(encoding))
    assert read_vector(path) == tuple(vector)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("# only a comment", "has no generating vector"),
        ("1\n3.5", "line 2: .* whole number"),
        ("nan\n3", "line 1: .* whole number"),
        ("1\n-3", "line 2: .* whole number"),
        ("1\n3\n6", "line 3: 6 is even"),
        ("1 1\n3 5", "line 2: the first column must count"),
        ("1 1\n5", "line 2: give one integer on every line"),
        ("1 433 229", "line 1: give one integer on every line"),
        ("3\n1024\n1\n433", "line 1: announces 3 entries, but 2 follow"),
        ("# lattice\n1\n1021\n1", "line 3: the lattice has 1021 points"),
    ],
)
def test_refused(text, expected, write):
    with pytest.raises(InputError, match=expected):
        read_vector(write("vector.txt", text))


def test_a_case_reads_the_vector_beside_it(write):
    write("site/vector.txt", "1\n433\n")
    case = load_case(write("site/case.toml", FLOW + "[estimator]\npoints = 'lattice'\nlattice_vector = 'vector.txt'"))
    assert case.options["lattice_vector"] == (1, 433)
