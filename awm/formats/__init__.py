"""AWQL, AWML, GML, GeoJSON and CSV: the edge between bytes and typed values."""
