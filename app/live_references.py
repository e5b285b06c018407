"""The source of references beside a live sensor, in a terminal."""

from collections.abc import AsyncIterator
from contextlib import aclosing, asynccontextmanager
from dataclasses import replace
from functools import partial

from glucopulse.app import output
from glucopulse.app.sources import ReadOptions, open_references
from glucopulse.calibration import Calibration
from glucopulse.calibration.fetching import Feed
from glucopulse.drivers.typed import TypedDriver
from glucopulse.sdk import Address, Device


@asynccontextmanager
async def open_feed(
    calibration: Calibration, text: str, read_as: ReadOptions, beside: Device
) -> AsyncIterator[Feed]:
    """Raises what the user must mend, such as a wrong password. An outage is only told."""
    address = Address.parse(text)
    if address.scheme == "typed":
        read_as = replace(read_as, unit=read_as.unit or calibration.unit)
    opening = partial(open_references, text, read_as, beside)
    feed = Feed(calibration, opening, beside.clock, output.warn, address=address)
    async with aclosing(feed):
        await feed.open()
        if feed.source and isinstance(feed.source.driver, TypedDriver):
            feed.source.driver.question = calibration.question
        yield feed
