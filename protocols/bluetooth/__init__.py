"""The Bluetooth SIG's Glucose Service and CGM Service."""
