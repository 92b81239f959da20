"""What lies on a medium: headers, frames, packets and manifests. docs/format.md specifies it."""
