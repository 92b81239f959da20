"""Every call that differs between Linux, macOS and Windows. No other package asks where it runs."""
