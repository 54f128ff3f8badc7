"""Limits on input, far above real use. Past one, a file is refused before it fills the memory."""

MIB = 2**20

LINE_BYTES = 16 * MIB  # also a quoted field with line breaks
COLUMNS = 20_000
HEAD_BYTES, HEAD_LINES = 4 * MIB, 100_000  # the first row must begin within both
DOCUMENT_BYTES = 1024 * MIB  # a single-file format, decompressed
DECLARED_VERTICES = 200_000_000  # the count in the header of a Matrix Market, METIS or Pajek file
NESTING = 100  # XML elements and GML lists
ARCHIVE_MEMBERS = 10_000
WHOLE_FILE_BYTES = 2000 * MIB  # under Spark, a file that cannot be split into lines is one binary value

# Edge lists shrink to between a half and a thirtieth.
DECOMPRESSED_FREE_BYTES = 64 * MIB
DECOMPRESSED_RATIO = 200
