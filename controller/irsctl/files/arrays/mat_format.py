"""The codes of MathWorks' "MAT-File Format", for files up to -v7."""

HEADER_BYTES = 128

# Types of data elements.
INT8, UINT8, INT32, UINT32, DOUBLE, MATRIX, COMPRESSED, UTF16 = 1, 2, 5, 6, 9, 14, 15, 17
ITEM_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8, 16: 1, 17: 2, 18: 4}
"""Of each type that holds numbers or characters."""

# Classes of arrays. The others are sparse matrices, objects and functions.
CELL, STRUCT, CHAR, DOUBLE_CLASS, UINT8_CLASS = 1, 2, 4, 6, 9
NUMBER_CLASSES = range(6, 16)
IS_COMPLEX = 0x800
