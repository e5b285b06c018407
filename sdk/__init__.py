"""Devices, their events, and the errors and units that everything shares.

Research software: nothing here is fit for treatment decisions.
"""

from glucopulse.sdk.devices.abilities import Button, Display, Gain
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.devices.blocking import BlockingDevice, open_blocking
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.devices.device import Device
from glucopulse.sdk.devices.driver import Block, DeviceInfo, Driver, Found, ReferenceDriver
from glucopulse.sdk.devices.emulator import Emulator
from glucopulse.sdk.devices.opening import open_device
from glucopulse.sdk.errors import (
    DeviceError,
    GlucopulseError,
    InputError,
    LinkLostError,
    MissingExtraError,
    ProtocolError,
    UnusableSignalError,
)
from glucopulse.sdk.values.channels import Channel, ChannelKind
from glucopulse.sdk.values.estimate import Estimate, EstimateStatus
from glucopulse.sdk.values.events import (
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
from glucopulse.sdk.values.recording import Recording
from glucopulse.sdk.values.units import GlucoseUnit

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
