import pytest

from rpjax.cli.arguments import make_parser
from rpjax.cli.file_fit import read_file
from rpjax.tables.file_design import design_of


@pytest.fixture
def saved(tmp_path):
    def saved(content, name="table"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return str(tmp_path / name)

    return saved


@pytest.fixture
def read(saved):
    """The design that `rpjax fit --target y` makes of a file's content."""

    def read(content, *flags, complete=()):
        arguments = make_parser().parse_args(["fit", saved(content), "--target", "y", *flags])
        return design_of(read_file(arguments), complete)

    return read
