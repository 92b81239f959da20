"""From media to byte streams: what each holds, its packets, their noise, and each group's frames."""
