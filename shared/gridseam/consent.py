"""What an operator allows its offer to show."""

from typing import Literal

from pydantic import Field

from gridseam.network import Record

Form = Literal["vertices", "factored"]
FormChoice = Literal["vertices", "factored", "auto"]


class Consent(Record):
    """The default shows least. Nothing that a coordinator asks for can widen it."""

    form: FormChoice = Field(
        "vertices", description="`auto`: vertices where the exact set is small, and else factored."
    )
