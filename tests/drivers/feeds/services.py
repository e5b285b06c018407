"""Stand-in services with literal replies, which share no logic with the emulators."""

from contextlib import asynccontextmanager

from glucopulse.emulators.http_server import HttpServer, Response
from glucopulse.sdk import Clock, open_device

UUID = "1e913fce-5a34-4d27-a991-b6cb3a3bd3d8"
LOGIN = {"username": "someone", "password": "a-private-password"}
LIBRE_LOGIN = {"status": 0, "data": {"user": {"id": "abc"}, "authTicket": {"token": "t.t.t"}}}
LIBRE_FOLLOWED = {"status": 0, "data": [{"patientId": "p"}]}
GOOD_REPLIES = {
    "dexcom": {"Account": UUID, "ById": UUID, "Values": []},
    "libre": {
        "login": LIBRE_LOGIN,
        "connections": LIBRE_FOLLOWED,
        "graph": {"status": 0, "data": {}},
    },
    "nightscout": {"entries.json": []},
}


@asynccontextmanager
async def serving(replies):
    """Answers by the end of the path. Gives HOST:PORT and the list of requests."""
    requests = []

    async def answer(request):
        requests.append(request)
        reply = next(reply for end, reply in replies.items() if request.path.endswith(end))
        reply = reply(request) if callable(reply) else reply
        return reply if isinstance(reply, Response) else Response(reply)

    server = HttpServer(answer)
    try:
        yield await server.start(), requests
    finally:
        await server.stop()


def address_of(feed, host):
    return (
        f"nightscout+http://{host}" if feed == "nightscout" else f"{feed}://us?server=http://{host}"
    )


async def read(feed, replies, **login):
    """The log from a service that is sound but for these replies, and the requests made."""
    login = login or ({} if feed == "nightscout" else LOGIN)
    async with (
        serving(GOOD_REPLIES[feed] | replies) as (host, requests),
        open_device(address_of(feed, host), clock=Clock(speed=0), **login) as device,
    ):
        return await device.references(), requests
