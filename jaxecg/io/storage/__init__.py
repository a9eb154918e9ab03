"""The bytes of a file, whether it is on a disk, in an archive or in an object store."""
