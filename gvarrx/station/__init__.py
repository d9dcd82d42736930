"""Running unattended: configuration, recovery, retention and the status page."""
