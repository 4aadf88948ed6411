"""The cyclic redundancy checks of TS 38.212, section 5.1."""

from functools import cache

import numpy as np

from blocks.jit import kernel

# Generators by their degree. That of 24 bits is CRC24A.
POLYNOMIALS = {0: 0x1, 6: 0x61, 11: 0xE21, 16: 0x11021, 24: 0x1864CFB}


@cache
def crc_table(degree: int, length: int) -> np.ndarray:
    """The remainder that each bit of a word of `length` bits leaves: D^(length - 1 - i) mod g."""
    remainders, power = [], 1
    for _ in range(length):
        if power >> degree:
            power ^= POLYNOMIALS[degree]
        remainders.append(power)
        power <<= 1
    return np.array(remainders[::-1], np.int32)


@kernel
def crc_remainder(bits: np.ndarray, table: np.ndarray) -> int:
    """bits(D) mod g, as a sum over a table of the same length, which vectorises."""
    total = np.int32(0)
    for i in range(len(bits)):
        total = np.int32(total ^ table[i] & -np.int32(bits[i]))
    return int(total)
