"""Devices, their events, and the errors and units that everything shares.

Research software: nothing here is fit for treatment decisions.
"""

from glucopulse.sdk.abilities import Button, Display, Gain
from glucopulse.sdk.address import Address
from glucopulse.sdk.blocking import BlockingDevice, open_blocking
from glucopulse.sdk.channels import Channel, ChannelKind
from glucopulse.sdk.clock import Clock
from glucopulse.sdk.device import Device
from glucopulse.sdk.driver import Block, DeviceInfo, Driver, Found, ReferenceDriver
from glucopulse.sdk.emulator import Emulator
from glucopulse.sdk.errors import (
    DeviceError,
    GlucopulseError,
    InputError,
    LinkLostError,
    MissingExtraError,
    ProtocolError,
    UnusableSignalError,
)
from glucopulse.sdk.estimate import Estimate, EstimateStatus
from glucopulse.sdk.events import (
    Event,
    Gap,
    Reference,
    ReferenceKind,
    ReferenceLog,
    ReferenceRange,
    Samples,
    Status,
    StatusKind,
)
from glucopulse.sdk.opening import open_device
from glucopulse.sdk.recording import Recording
from glucopulse.sdk.units import GlucoseUnit

__all__ = [
    "Address",
    "Block",
    "BlockingDevice",
    "Button",
    "Channel",
    "ChannelKind",
    "Clock",
    "Device",
    "DeviceError",
    "DeviceInfo",
    "Display",
    "Driver",
    "Emulator",
    "Estimate",
    "EstimateStatus",
    "Event",
    "Found",
    "Gain",
    "Gap",
    "GlucopulseError",
    "GlucoseUnit",
    "InputError",
    "LinkLostError",
    "MissingExtraError",
    "ProtocolError",
    "Recording",
    "Reference",
    "ReferenceDriver",
    "ReferenceKind",
    "ReferenceLog",
    "ReferenceRange",
    "Samples",
    "Status",
    "StatusKind",
    "UnusableSignalError",
    "open_blocking",
    "open_device",
]
