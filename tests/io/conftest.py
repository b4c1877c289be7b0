import pytest

from nrbias.io.options import ReadOptions
from nrbias.io.reader import read_table


@pytest.fixture
def read(tmp_path):
    """Write some contents to a file and read them back. Keywords are roles or reading options."""

    def write_and_read(contents, columns=None, name="data.csv", **keywords):
        path = tmp_path / name
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        roles = {key: keywords.pop(key) for key in ("patterns", "codes", "numeric", "status") if key in keywords}
        return read_table(path, columns, ReadOptions(**keywords), **roles)

    return write_and_read
