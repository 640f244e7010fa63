<?xml version="1.0" encoding="UTF-8"?>
<!-- AWML events to SVG fragments. Coordinates arrive in view space, in tenths of a pixel of /map.svg.
     A client puts each <g> in place of the one with the same data-key; that of a leave is empty. -->
<xsl:stylesheet version="1.0" xmlns:xsl="http://www.w3.org/1999/XSL/Transform" xmlns="http://www.w3.org/2000/svg"
                xmlns:a="urn:nexus:awml:1" xmlns:gml="http://www.opengis.net/gml/3.2" exclude-result-prefixes="a gml">
  <xsl:output method="xml" encoding="UTF-8"/>

  <xsl:template match="/events"><svg><xsl:apply-templates select="a:event"/></svg></xsl:template>

  <xsl:template match="a:event">
    <xsl:variable name="object" select="a:member/*"/>
    <g class="live {local-name($object)}" data-event="{@name}" data-key="{@key}" data-id="{$object/@locator}"
       transform="scale(0.1)">
      <xsl:if test="@name != 'leave'">
        <xsl:if test="$object/a:name"><title><xsl:value-of select="$object/a:name"/></title></xsl:if>
        <xsl:apply-templates select="$object/a:geometry/*"/>
      </xsl:if>
    </g>
  </xsl:template>

  <!-- A dot, or an arrow where the heading is known. -->
  <xsl:template match="gml:Point">
    <xsl:variable name="heading" select="ancestor::a:geometry/../a:heading"/>
    <g transform="translate({gml:pos})" fill="#d6336c" stroke="#fff" stroke-width="15">
      <xsl:choose>
        <xsl:when test="$heading"><path d="M0-90 60 70 0 35-60 70Z" transform="rotate({$heading})"/></xsl:when>
        <xsl:otherwise><circle r="55"/></xsl:otherwise>
      </xsl:choose>
    </g>
  </xsl:template>

  <xsl:template match="gml:LineString">
    <path d="M{gml:posList}" fill="none" stroke="#d6336c" stroke-width="20"/>
  </xsl:template>

  <xsl:template match="gml:Polygon">
    <path fill="#d6336c" fill-opacity="0.3" fill-rule="evenodd" stroke="#d6336c" stroke-width="10">
      <xsl:attribute name="d">
        <xsl:for-each select=".//gml:posList">M<xsl:value-of select="."/>Z</xsl:for-each>
      </xsl:attribute>
    </path>
  </xsl:template>
</xsl:stylesheet>
