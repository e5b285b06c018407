"""The Record Access Control Point of an emulated finger-stick meter or CGM."""

import asyncio
from abc import abstractmethod
from collections import deque
from collections.abc import Iterator

from bumble import att
from bumble.gatt import Characteristic

from glucopulse.emulators.ble import BleEmulator, characteristic
from glucopulse.protocols.bluetooth import racp
from glucopulse.protocols.bluetooth.racp import Operation, Response, Result
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.errors import ProtocolError

Notification = tuple[Characteristic[bytes], bytes]

_DELETE = 2
_NOT_SUBSCRIBED, _BUSY = 0xFD, 0xFE
_LARGEST_CLOCK_ERROR_S = 1e9


class RecordEmulator(BleEmulator):
    """A device that stores records, and erases them if told to. `writes` has what it was sent."""

    options = BleEmulator.options | {"clock_error"}
    fault_kinds = frozenset(
        {"drop-link", "silent", "not-completed", "no-count", "no-filter", "switches-off"}
    )

    def __init__(self, address: Address, clock: Clock) -> None:
        super().__init__(address, clock)
        self.clock_error_s = address.number(
            "clock_error", 0, at_least=-_LARGEST_CLOCK_ERROR_S, at_most=_LARGEST_CLOCK_ERROR_S
        )
        self.writes: deque[tuple[str, bytes]] = deque(maxlen=1000)
        self.control_point = characteristic(
            racp.UUID, write=self._on_request, properties="INDICATE"
        )
        self._sending_to: object = None

    @abstractmethod
    def numbers(self) -> list[int]:
        """The numbers of the records that are stored by now, in rising order."""

    @abstractmethod
    def notifications(self, numbers: list[int]) -> Iterator[Notification]:
        """What carries these records."""

    @abstractmethod
    def erase(self) -> None:
        """Forget every record."""

    def _on_request(self, request: bytes) -> None:
        self.writes.append((racp.UUID, request))
        if not self.peripheral.subscribed(self.control_point):
            raise att.ATT_Error(_NOT_SUBSCRIBED)
        if self._sending_to is self.peripheral.connection:
            raise att.ATT_Error(_BUSY)
        if request and not self._failing("silent"):
            self.spawn(self._answer(request))

    async def _answer(self, request: bytes) -> None:
        connection = self._sending_to = self.peripheral.connection
        response = await self._carry_out(request, connection)
        if self.peripheral.connection is connection:
            self._sending_to = None
            await self.peripheral.indicate(self.control_point, racp.encode_response(response))
            reported = request[0] == Operation.REPORT
            if reported and self.faults.fires("switches-off", self.clock.elapsed()):
                self.peripheral.set_reachable(False)

    async def _carry_out(self, request: bytes, connection: object) -> Response:
        operation = request[0]
        counts = operation == Operation.COUNT and not self._failing("no-count")
        if operation == _DELETE:
            self.erase()
            return Response(operation, Result.SUCCESS)
        if operation != Operation.REPORT and not counts:
            return Response(operation, Result.OPERATION_UNSUPPORTED)
        try:
            first = racp.parse_first(request)
        except ProtocolError:
            return Response(operation, Result.OPERATOR_UNSUPPORTED)
        if first and self._failing("no-filter"):
            return Response(operation, Result.OPERATOR_UNSUPPORTED)
        numbers = [number for number in self.numbers() if number >= first]
        if counts:
            return Response(operation, Result.SUCCESS, len(numbers))
        for source, data in self.notifications(numbers):
            self.peripheral.notify(source, data)
            await asyncio.sleep(0)
            if self.faults.fires("drop-link", self.clock.elapsed()):
                self.peripheral.drop_link()
            if self.peripheral.connection is not connection or self._failing("not-completed"):
                return Response(operation, Result.NOT_COMPLETED)
        return Response(operation, Result.SUCCESS if numbers else Result.NO_RECORDS)

    def _failing(self, kind: str) -> bool:
        return self.faults.active(kind, self.clock.elapsed())
