"""An archiver for data that must outlive its disks."""
