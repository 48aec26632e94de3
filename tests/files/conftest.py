import pytest

import fem_source as fs


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def read(content, sensors=((1, 0), (0, 1)), **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return fs.read_flux(path, sensors, **options)

    return read
