"""A made-up pulse sensor that answers lines of text over TCP.

ID        its serial number
START     OK, and the sample count begins at 0
READ n    the ten samples from number n on, once they have been measured at 100 Hz
"""
