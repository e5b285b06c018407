"""The CGM cloud services, each as an HTTP server on loopback."""
