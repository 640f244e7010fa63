"""Draws answers as SVG maps, by XSLT."""
