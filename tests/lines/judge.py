"""Compares one answer with the truth."""

import re
from dataclasses import dataclass, field
from typing import Any

from truth import Leak, Slugs, Truth

Answer = dict[str, Any]

# A place is good if it is this near, or if its interval holds the truth and still rules out half of the line.
NEAR = 0.05
WIDEST = 0.5
SLUG_TOLERANCE = 0.15
# The meters' own gains and zeros blur the difference between them by about this much.
IMBALANCE_TOLERANCE = 0.02


@dataclass
class Marks:
    """A mark is None where it does not apply."""

    cannot_tell: bool = False
    failed: bool = False
    found: bool | None = None
    placed: bool | None = None
    wrong_count: bool | None = None
    false_alarm: bool | None = None
    place_held: list[bool] = field(default_factory=list)
    size_held: list[bool] = field(default_factory=list)
    place_errors: list[float] = field(default_factory=list)

    def faults(self, truth: Truth) -> list[str]:
        faults = {
            "the command failed": self.failed,
            "not found": truth.must_answer and self.found is False,
            "not placed": truth.must_answer and self.found and self.placed is False,
            "wrong count": self.wrong_count,
            "false alarm": self.false_alarm,
            "place outside its interval": not all(self.place_held),
            "size outside its interval": not all(self.size_held),
        }
        return [name for name, present in faults.items() if present]


def holds(interval: list[float] | None, value: float) -> bool:
    return interval is not None and interval[0] <= value <= interval[1]


def stated_place(leak: Answer) -> float | None:
    interval = leak.get("interval_m")
    position: float | None = leak.get("position_m")
    return sum(interval) / 2 if position is None and interval else position


def merged(leaks: list[Leak]) -> Leak:
    total = sum(leak.flow_fraction for leak in leaks)
    return Leak(sum(leak.position_m * leak.flow_fraction for leak in leaks) / total, total)


def pairs(truth: Truth, given: list[Answer]) -> list[tuple[Answer, Leak]]:
    """Gives each reported leak the true leak that it is judged against."""
    places = [stated_place(leak) for leak in given]
    if len(given) == 1 and (truth.look_like_one or places[0] is None):
        return [(given[0], merged(truth.leaks))]
    if len(given) == len(truth.leaks):
        ordered = given if None in places else sorted(given, key=lambda leak: stated_place(leak) or 0.0)
        return list(zip(ordered, truth.leaks, strict=True))
    return [
        (leak, merged(truth.leaks) if x is None else min(truth.leaks, key=lambda true: abs(true.position_m - (x or 0))))
        for leak, x in zip(given, places, strict=True)
    ]


def new_leak(truth: Truth, answer: Answer, marks: Marks) -> None:
    marks.found = answer.get("verdict") == "leak"
    given = (answer.get("leaks") or []) if marks.found else []
    right_count = len(given) == len(truth.leaks) or (truth.look_like_one and len(given) == 1)
    marks.wrong_count = bool(given) and not right_count
    good = []
    for leak, true in pairs(truth, given):
        place, interval = stated_place(leak), leak.get("interval_m")
        if interval:
            marks.place_held.append(holds(interval, true.position_m))
        if place is not None:
            marks.place_errors.append(abs(place - true.position_m) / truth.length_m)
        good.append(
            interval is not None
            and interval[1] - interval[0] <= WIDEST * truth.length_m
            and (marks.place_held[-1] or marks.place_errors[-1] <= NEAR)
        )
        if sizes := leak.get("flow_fraction_interval"):
            # One leak that is reported for two may fairly carry the flow of both.
            whole = len(given) == 1 and holds(sizes, merged(truth.leaks).flow_fraction)
            marks.size_held.append(whole or holds(sizes, true.flow_fraction))
    if truth.placeable:
        marks.placed = right_count and all(good)


def tells_of_imbalance(answer: Answer, share: float) -> bool:
    """A leak that was always open is found if a remark on the meters gives about the right percentage."""
    remarks = [text for text in [answer.get("reason"), *(answer.get("notes") or [])] if text and "meter" in text]
    numbers = re.findall(r"(\d+(?:\.\d+)?)\s*%", " ".join(remarks))
    return any(abs(float(number) / 100 - share) <= IMBALANCE_TOLERANCE for number in numbers)


def slugs(true: Slugs, answer: Answer, marks: Marks) -> None:
    def near(value: float | None, expected: float) -> bool:
        return value is not None and abs(value / expected - 1) <= SLUG_TOLERANCE

    motion = answer.get("motion") or {}
    marks.cannot_tell = answer.get("count") is None
    marks.found = near(answer.get("count"), true.count)
    marks.placed = (
        marks.found
        and near(answer.get("mean_duration_s"), true.mean_duration_s)
        and near(motion.get("velocity_m_per_s"), true.velocity_m_per_s)
        and near(motion.get("length_m"), true.length_m)
    )


def judge(truth: Truth, answer: Answer) -> Marks:
    marks = Marks(cannot_tell=answer.get("verdict") not in ("leak", "no-leak"), failed="failure" in answer)
    if truth.slugs:
        slugs(truth.slugs, answer, marks)
    elif truth.new_leak:
        new_leak(truth, answer, marks)
    else:
        marks.false_alarm = answer.get("verdict") == "leak"
        if truth.leaks:
            marks.found = not marks.false_alarm and tells_of_imbalance(answer, truth.leaks[0].flow_fraction)
    return marks
