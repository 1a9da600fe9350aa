"""From random catalogues to window tables, by counting pairs."""
