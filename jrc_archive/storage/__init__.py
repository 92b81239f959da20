"""The places where media lie, as named files of bytes."""
