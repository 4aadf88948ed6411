"""How codewords fill a frame."""

from collections.abc import Sequence

from blocks.block import Block
from blocks.coding.code import LdpcCode
from blocks.errors import InputError


class Framed(Block):
    """`codes` lists the frame's codewords in order, or is one code to repeat as often as fits."""

    codes: LdpcCode | Sequence[LdpcCode]

    def prepare(self) -> None:
        if not isinstance(self.codes, LdpcCode) and not (
            isinstance(self.codes, Sequence) and all(isinstance(c, LdpcCode) for c in self.codes)
        ):
            raise InputError("codes must be an LdpcCode, or a list with one for each codeword.")

    def _codewords(self, coded_bits: int) -> Sequence[LdpcCode]:
        """The codewords in a frame of so many coded bits."""
        if isinstance(self.codes, LdpcCode):
            return [self.codes] * (coded_bits // self.codes.n)
        total = sum(code.n for code in self.codes)
        if total != coded_bits:
            raise InputError(
                f"The codes have {total} coded bits in all, but the frame has {coded_bits}; "
                "choose the frame length or the codes so that they agree."
            )
        return self.codes
