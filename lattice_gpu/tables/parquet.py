"""Parquet files, through the optional pyarrow."""

import io

from lattice_gpu.errors import InputError
from lattice_gpu.tables import foreign, limits
from lattice_gpu.tables.sheets import Sheet, sheet_of


def read_parquet(data: bytes, name: str) -> Sheet:
    try:
        from pyarrow import parquet
    except ImportError as error:
        raise InputError(
            f"'{name}' is a Parquet file. To read those, run:\n    pip install pyarrow"
        ) from error
    with foreign.reporting_damage(name, "a Parquet file", Exception):
        file = parquet.ParquetFile(io.BytesIO(data))
        rows, width = file.metadata.num_rows, file.metadata.num_columns
        limits.require_within("rows", rows, limits.ROWS, limits.TOO_LARGE)
        limits.require_within("cells", rows * width, limits.TABLE_CELLS, "Remove some columns.")
        return sheet_of(file.read().to_pandas())
