"""One unattended check: what it reads, what that means, and who is told."""
