"""The wire format, after NOAA DRL 504-02 section 3. Word numbers count from 1, as there."""
