"""From IQ samples to soft symbols."""
