<?xml version="1.0" encoding="UTF-8"?>
<!-- The map without its decoration, so that a small device has less to fetch and to draw. -->
<xsl:stylesheet version="1.0" xmlns:xsl="http://www.w3.org/1999/XSL/Transform" xmlns:m="urn:nexus:map:1">
  <xsl:import href="map.xsl"/>

  <xsl:template match="m:group[@theme = 'tree' or @theme = 'hedge' or @theme = 'barrier' or @theme = 'path pavement'
                               or @theme = 'residential' or @theme = 'commercial' or @theme = 'green grass']"/>
</xsl:stylesheet>
