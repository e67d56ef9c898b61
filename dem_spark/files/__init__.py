"""Disks and object stores behind one interface: takes an address, and gives a `Location`."""
