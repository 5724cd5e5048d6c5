"""What is raised about a table."""


class TableError(ValueError):
    """A fault in a table or in how it was asked for. The message says how to mend it."""


class CellError(TableError):
    def __init__(self, message: str, row: int = 0) -> None:
        super().__init__(message)
        self.row = row
