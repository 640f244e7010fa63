<?xml version="1.0" encoding="UTF-8"?>
<!-- AWML to SVG. Coordinates arrive in view space, in tenths of a pixel; map.css gives the colours. -->
<xsl:stylesheet version="1.0" xmlns:xsl="http://www.w3.org/1999/XSL/Transform" xmlns="http://www.w3.org/2000/svg"
                xmlns:a="urn:nexus:awml:1" xmlns:gml="http://www.opengis.net/gml/3.2" exclude-result-prefixes="a gml">
  <xsl:output method="xml" encoding="UTF-8"/>
  <xsl:param name="width"/>
  <xsl:param name="height"/>
  <xsl:param name="scale"/>
  <xsl:param name="css"/>

  <xsl:template match="/a:awml">
    <svg width="{$width}" height="{$height}" viewBox="0 0 {$width * 10} {$height * 10}" class="nexus-map"
         data-complete="{@complete}" data-scale="{$scale}">
      <style><xsl:value-of select="$css"/></style>
      <rect class="land" width="100%" height="100%"/>
      <g class="areas"><xsl:apply-templates select="a:member/a:Area | a:member/a:Waterway"/></g>
      <g class="buildings"><xsl:apply-templates select="a:member/a:Building"/></g>
      <g class="ways"><xsl:apply-templates select="a:member/a:Street | a:member/a:Railway"/></g>
      <g class="places">
        <xsl:apply-templates select="a:member/*[not(self::a:Area or self::a:Waterway or self::a:Building
                                                    or self::a:Street or self::a:Railway)]"/>
      </g>
      <text class="credit" x="{$width * 10 - 60}" y="{$height * 10 - 60}">
        <xsl:for-each select="a:sources/a:source/@attribution[not(. = ../preceding-sibling::*/@attribution)]">
          <xsl:if test="position() > 1">; </xsl:if>
          <xsl:value-of select="."/>
        </xsl:for-each>
      </text>
      <xsl:if test="@complete = 'false' or @next">
        <text class="notice" x="60" y="{$height * 10 - 220}">
          <xsl:text>Partial map.</xsl:text>
          <xsl:for-each select="a:sources/a:source[@status != 'ok' and @status != 'withheld']"> Missing: <xsl:value-of select="@name"/>.</xsl:for-each>
          <xsl:if test="@next"> Too many objects: zoom in.</xsl:if>
        </text>
      </xsl:if>
    </svg>
  </xsl:template>

  <xsl:template match="a:member/*">
    <xsl:variable name="shape">
      <xsl:choose>
        <xsl:when test="a:geometry//gml:Polygon">area</xsl:when>
        <xsl:when test="a:geometry//gml:LineString">line</xsl:when>
        <xsl:otherwise>point</xsl:otherwise>
      </xsl:choose>
    </xsl:variable>
    <path class="{local-name()} {$shape}" data-id="{@locator}">
      <xsl:if test="a:kind"><xsl:attribute name="data-kind"><xsl:value-of select="a:kind"/></xsl:attribute></xsl:if>
      <xsl:attribute name="d"><xsl:apply-templates select="a:geometry/*"/></xsl:attribute>
      <xsl:if test="a:name"><title><xsl:value-of select="a:name"/></title></xsl:if>
    </path>
  </xsl:template>

  <!-- After M, further pairs are lines, so a position list is a path as it stands. A point is a round cap. -->
  <xsl:template match="gml:LinearRing">M<xsl:value-of select="gml:posList"/>Z</xsl:template>
  <xsl:template match="gml:LineString">M<xsl:value-of select="gml:posList"/></xsl:template>
  <xsl:template match="gml:Point">M<xsl:value-of select="gml:pos"/>h0</xsl:template>
</xsl:stylesheet>
