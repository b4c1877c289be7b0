"""Sizes past which input is refused at once. Each is well above real use; docs/files.md lists them."""

FORMULA_LENGTH = 5_000
MODEL_COLUMNS = 1_000
LEVELS = 5_000
REPLICATES = 20_000
UNPACKED_BYTES = 20 * 2**30
SHEET_CELLS = 200_000_000  # from A1 to a sheet's last cell with a value: all are held in memory
EMPTY_SHEET_CELLS = 5_000_000  # of those, the cells in the empty rows and columns between the table and a stray value
TEXT_BYTES = 2**24  # an analysis file, or one line of a data file
