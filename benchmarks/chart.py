"""Draws the comparison with peers.

python benchmarks/peers.py FLOW... --json | python benchmarks/chart.py > docs/internals/peers.svg
"""

import json
import sys
from html import escape

WIDTH, LABELS, LONGEST_BAR, ROW = 720, 170, 450, 26


def text(x: float, y: float, content: str, attributes: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y}" {attributes}>{escape(content)}</text>'


def main() -> None:
    flows: dict[str, dict[str, float | None]] = json.load(sys.stdin)
    fastest = max(rate or 0 for rates in flows.values() for rate in rates.values())
    parts, y = [], 0
    for flow, rates in flows.items():
        y += ROW + 8
        parts.append(text(12, y, f"{flow}: commands per second", 'font-weight="bold"'))
        for engine, rate in rates.items():
            y += ROW
            length = LONGEST_BAR * (rate or 0) / fastest
            colour = "#0b7285" if engine == "tidebook" else "#adb5bd"
            bar = f'x="{LABELS}" y="{y - 14}" width="{length:.0f}" height="18" fill="{colour}"'
            value = f"{round(rate, -3):,.0f}" if rate else "cannot hold the amounts"
            parts += [text(12, y, engine), f"<rect {bar}/>", text(LABELS + length + 8, y, value)]
    size = f'width="{WIDTH}" height="{y + 18}"'
    print(
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="14">'
    )
    print(f'<rect {size} fill="white"/>', *parts, "</svg>", sep="\n")


if __name__ == "__main__":
    main()
