"""From symbols or stored records to checked blocks."""
