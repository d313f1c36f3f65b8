"""Does the commands of a .mod file, for `pykernel run`."""
