"""Errors during a run, in a form that can come back from a worker."""

from dataclasses import dataclass
from traceback import format_exception

from blocks.errors import InputError
from linksim.study.user_code import describe_error


class RunError(RuntimeError):
    """A run stopped early. What was finished is saved, and the same call resumes."""


@dataclass(frozen=True)
class Failure:
    message: str
    is_bad_input: bool
    traceback: str

    @classmethod
    def of(cls, error: Exception, cell_name: str, realization: int) -> "Failure":
        bad_input = isinstance(error, InputError)
        cause = str(error) if bad_input else describe_error(error)
        message = f"In {cell_name}, realisation {realization}: {cause}"
        return cls(message, bad_input, "".join(format_exception(error)))

    def as_error(self) -> Exception:
        if self.is_bad_input:
            return InputError(self.message)
        error = RunError(self.message)
        error.add_note(self.traceback)
        return error
