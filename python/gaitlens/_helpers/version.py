"""The release, for the package and for the records that studies write."""

VERSION = "0.2.0"
