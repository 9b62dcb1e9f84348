"""The file formats that say themselves that they hold a network, and how."""
