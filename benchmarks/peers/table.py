"""A row of the comparison, which has a ratio only if the two answers agree."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from benchmarks.peers.launch import NoAnswerError

HEADER = (
    "| Work | Peer | Peer's time | Ours | Ratio | Target | Met | Agreement |\n" + "|---" * 8 + "|"
)


@dataclass(frozen=True)
class Check:
    """Whether two answers agree, and the size of their difference in words."""

    agrees: bool
    difference: str


@dataclass(frozen=True)
class Row:
    """Our `seconds` for some work, the `peer` that `run` asks, and the `check` of its answer.

    `target` is the least ratio of the peer's time to ours. The peer's time is multiplied by `scale`
    when it does only a part of the work.
    """

    work: str
    seconds: float
    peer: str
    run: Callable[[], dict[str, Any]]
    check: Callable[[dict[str, Any]], Check]
    target: int | None = None
    scale: float = 1

    def compare(self, judged: bool) -> str:
        """Run the peer, and give the line. The target applies only if `judged`."""
        ours, target = duration(self.seconds), f"{self.target:,} ×" if self.target else "none"
        try:
            answer = self.run()
        except NoAnswerError as error:
            return line(self.work, self.peer, str(error), ours, "", target, "", "")
        seconds, check = answer["seconds"] * self.scale, self.check(answer)
        ratio = seconds / self.seconds
        met = verdict(check.agrees and ratio >= self.target, judged) if self.target else ""
        return line(
            self.work,
            f"{self.peer} {answer['version']}",
            duration(seconds) + (" (scaled)" if self.scale != 1 else ""),
            ours,
            speed(ratio) if check.agrees else "**the answers differ**",
            target,
            met,
            check.difference,
        )


def line(*cells: str) -> str:
    """A line of a Markdown table."""
    return f"| {' | '.join(cells)} |"


def duration(seconds: float) -> str:
    """Three digits, without an exponent."""
    return f"{seconds:.3g} s" if seconds < 100 else f"{seconds:,.0f} s"


def speed(ratio: float) -> str:
    """How we fare, given the peer's time over ours."""
    factor = max(ratio, 1 / ratio)
    size = f"{factor:.1f}" if factor < 100 else f"{factor:,.0f}"
    return f"{size} × faster" if ratio >= 1 else f"**{size} × slower**"


def verdict(met: bool, judged: bool) -> str:
    """The cell that says whether a target is met."""
    return ("yes" if met else "**no**") if judged else "not judged"
