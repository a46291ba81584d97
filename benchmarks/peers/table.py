"""A row of the comparison, which has a ratio only if the two answers agree."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from benchmarks.peers.launch import PeerError

HEADER = "| Work | Peer | Peer's time | Ours | Ratio | Agreement |\n" + "|---" * 6 + "|"


@dataclass(frozen=True)
class Agreement:
    """Whether two answers agree, and the size of their difference in words."""

    agrees: bool
    difference: str


@dataclass(frozen=True)
class Row:
    """One comparison with a peer.

    `seconds` is our time for the `work`. `run` gets the peer's answer, and `check` compares it with
    ours. The peer's time is multiplied by `scale` when it does only a part of the work.
    """

    work: str
    seconds: float
    peer: str
    run: Callable[[], dict[str, Any]]
    check: Callable[[dict[str, Any]], Agreement]
    scale: float = 1

    def compare(self) -> str:
        """Run the peer, and return the line of the table."""
        ours = duration(self.seconds)
        try:
            answer = self.run()
        except PeerError as error:
            return line(self.work, self.peer, str(error), ours, "", "")
        seconds, check = answer["seconds"] * self.scale, self.check(answer)
        ratio = seconds / self.seconds
        return line(
            self.work,
            f"{self.peer} {answer['version']}",
            duration(seconds) + (" (scaled)" if self.scale != 1 else ""),
            ours,
            speed(ratio) if check.agrees else "**the answers differ**",
            check.difference,
        )


def line(*cells: str) -> str:
    """A line of a Markdown table."""
    return f"| {' | '.join(cells)} |"


def duration(seconds: float) -> str:
    """Three digits, without an exponent."""
    return f"{seconds:.3g} s" if seconds < 100 else f"{seconds:,.0f} s"


def speed(ratio: float) -> str:
    """Our speed in words, given the peer's time over ours."""
    factor = max(ratio, 1 / ratio)
    size = f"{factor:.1f}" if factor < 100 else f"{factor:,.0f}"
    return f"{size} × faster" if ratio >= 1 else f"**{size} × slower**"
