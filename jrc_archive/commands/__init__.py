"""The public functions, one file for each command. They join the packages below and own no mechanism."""
