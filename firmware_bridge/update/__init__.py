"""Updating a meter's firmware through MCUmgr, so that it boots whatever goes wrong."""

from glucopulse.firmware_bridge.update.images import read_image, sample_image
from glucopulse.firmware_bridge.update.procedure import UpdateCheck, UpdateReport, update_firmware

__all__ = ["UpdateCheck", "UpdateReport", "read_image", "sample_image", "update_firmware"]
