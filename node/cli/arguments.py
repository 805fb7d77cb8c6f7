"""Arguments that several commands take."""

import re
from collections.abc import Callable
from decimal import Decimal
from typing import Annotated, Any, Final, get_args

import typer

from tidebook.messages import limits
from tidebook.messages.orders import BookName, Side

_SPAN: Final = re.compile(r"\+?([0-9]{1,12}(?:\.[0-9]{1,9})?)([smhdw]?)")
_SECONDS: Final = {"": 1, "s": 1, "m": 60, "h": 3_600, "d": 86_400, "w": 604_800}


def seconds_in(span: str) -> Decimal:
    if (match := _SPAN.fullmatch(span)) is None:
        raise typer.BadParameter("Write the span like 90s, 15m, 8h, 2d or 1w.")
    return Decimal(match[1]) * _SECONDS[match[2]]


def one_of(literal: Any) -> Callable[[str], str]:
    """A parser for the words of a `Literal`, in any letter case and with - for _."""
    words: dict[str, str] = {word.casefold(): word for word in get_args(literal)}

    def word(given: str) -> str:
        if (found := words.get(given.casefold().replace("-", "_"))) is None:
            raise typer.BadParameter(f"Use one of: {', '.join(words.values())}.")
        return found

    return word


Symbol = Annotated[
    str, typer.Argument(metavar="SYMBOL", help="Such as ETH/USDT, or ETH/USDT:USDT (perpetual).")
]
AnySymbol = Annotated[
    str | None, typer.Argument(metavar="SYMBOL", help="One market. Without it, all.")
]
Token = Annotated[str, typer.Argument(metavar="TOKEN", help="Such as USDT.")]
Amount = Annotated[str, typer.Argument(metavar="AMOUNT", help="In whole tokens, such as 1.5.")]
Account = Annotated[
    str, typer.Argument(metavar="ACCOUNT", help="In hex, or a development account's number.")
]
SideWord = Annotated[Any, typer.Argument(metavar="buy|sell", parser=one_of(Side))]
Book = Annotated[
    Any,
    typer.Option("--book", metavar="NAME", parser=one_of(BookName), help="ecosystem or router."),
]
Of = Annotated[
    str | None, typer.Option("--of", metavar="ACCOUNT", help="Look at another account, in hex.")
]
Limit = Annotated[
    int, typer.Option("--limit", min=1, max=limits.MAX_PAGE_ROWS, metavar="N", help="Most rows.")
]
Subaccount = Annotated[
    int,
    typer.Option(
        "--subaccount", min=0, max=limits.MAX_SUBACCOUNT, metavar="N", help="On a perpetual."
    ),
]
