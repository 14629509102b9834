"""One module for each type of sensor, named for it. Each offers its class as `DRIVER`."""
