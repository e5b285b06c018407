"""CGM readings from cloud services: Dexcom Share, LibreLinkUp and Nightscout."""

from glucopulse.drivers.feeds.logins import save_login

__all__ = ["save_login"]
