"""The OGC's filter languages, read as conditions."""
