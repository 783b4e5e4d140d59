"""Any damaged file ends in a result or an InputError: never another exception, never a hang."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.io.damage import GMSH, JUNK, NAMES, read, read_damaged, write_samples

EDITS = st.lists(
    st.tuples(
        st.floats(0, 1),
        st.sampled_from([0, 1, 3, 40, 10**6]),
        st.sampled_from(JUNK) | st.binary(max_size=3),
    ),
    min_size=1,
    max_size=3,
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_samples(tmp_path_factory.mktemp("damaged"))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", [*NAMES, *GMSH, "e.dcm"])
@settings(max_examples=50)
@given(edits=EDITS)
def test_damage_is_survived(folder, name, edits):
    if not (folder / name).exists():
        pytest.skip("needs an extra")
    content = (folder / name).read_bytes()
    for place, removed, inserted in edits:
        at = int(place * len(content))
        content = content[:at] + inserted + content[at + removed :]
    read_damaged(folder / name, content)


@pytest.mark.parametrize("name", NAMES)
def test_the_undamaged_files_are_read(folder, name):
    assert read(folder / name)
