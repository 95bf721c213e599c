"""The abstract spaces, and those that are built in."""
