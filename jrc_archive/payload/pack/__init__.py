"""From files to the payload and catalog streams."""
