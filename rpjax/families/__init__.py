"""The kinds of response. A module here is found by its name, and calls its class `FAMILY`."""
