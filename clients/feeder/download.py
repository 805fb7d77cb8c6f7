"""One request to a source, with bounds on its time and size."""

from contextlib import suppress
from typing import Final

import aiohttp

from tidebook.clients.feeder.rate_limits import NotSent, PauseAsked, pause_asked_s
from tidebook.clients.feeder.sources import BadAnswer, Explaining, Source

MAX_BODY_BYTES: Final = 1 << 20


def open_session(timeout_s: float) -> aiohttp.ClientSession:
    # Uncompressed, so that the limit on a body also bounds the memory that it takes.
    return aiohttp.ClientSession(
        timeout=aiohttp.ClientTimeout(total=timeout_s),
        headers={"Accept-Encoding": "identity"},
        auto_decompress=False,
    )


async def download(http: aiohttp.ClientSession, source: Source) -> bytes:
    """A redirect is not followed, as it could carry the API key elsewhere."""
    try:
        async with http.get(source.url, params=source.query(), allow_redirects=False) as response:
            if response.status != 200:
                raise await _refusal(response, source)
            return await _body(response)
    except TimeoutError:
        raise BadAnswer("The source does not answer in time.") from None
    except (aiohttp.ClientError, OSError, ValueError) as error:
        failure = NotSent if isinstance(error, aiohttp.ClientConnectorError) else BadAnswer
        # Only its kind, since its text may hold the URL.
        raise failure(f"The source cannot be read ({type(error).__name__}).") from None


async def _refusal(response: aiohttp.ClientResponse, source: Source) -> BadAnswer:
    status = response.status
    if pause_s := pause_asked_s(status, response.headers):
        return PauseAsked(status, pause_s)
    if isinstance(source, Explaining):
        body = b""
        # The status is worth reporting even if the body never comes.
        with suppress(BadAnswer, aiohttp.ClientError, OSError):
            body = await _body(response)
        if (explained := source.explain(status, body)) is not None:
            return explained
    return BadAnswer(f"The source answers with HTTP status {status}.")


async def _body(response: aiohttp.ClientResponse) -> bytes:
    body = bytearray()
    async for chunk in response.content.iter_any():
        body += chunk
        if len(body) > MAX_BODY_BYTES:
            raise BadAnswer("The answer is larger than 1 MiB.")
    return bytes(body)
