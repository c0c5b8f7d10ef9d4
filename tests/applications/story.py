"""What the stories share. Each script is run as `SCRIPT FILE STORY STEP`, where STEP is `start`, `ann`, `bob` or `judge`."""

import sys
from collections.abc import Callable

FILE, STORY, STEP = sys.argv[1:]
PEOPLE: list[str] = ["ann", "bob"]

Work = Callable[[str], object]
Judge = Callable[[], bool]


def tell(start: Callable[[], object], stories: dict[str, tuple[Work, Judge]]) -> None:
    work, judge = stories[STORY]
    if STEP == "start":
        start()
    elif STEP in PEOPLE:
        work(STEP)
    elif not judge():
        sys.exit("the application finds the merged data wrong")
