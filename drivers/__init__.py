"""One driver per device or feed. Open them by address with `glucopulse.sdk.open_device`."""
