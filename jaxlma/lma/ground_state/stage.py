"""What a search can be doing, for its history."""

from enum import IntEnum


class Stage(IntEnum):
    SHORT_ROUTE = 0
    WITH_A_MOMENT = 1
    WITHOUT_A_MOMENT = 2
    JACOBIAN = 3
    BEFORE_THE_PLATEAU = 4
    PAST_THE_PLATEAU = 5

    @property
    def words(self) -> str:
        return self.name.lower().replace("_", " ").replace("jacobian", "Jacobian")
