<?xml version="1.0" encoding="UTF-8"?>
<!-- AWML in view space to SVG. Coordinates arrive in pixels, and CSS gives the colours: see docs/maps.md. -->
<xsl:stylesheet version="1.0" xmlns:xsl="http://www.w3.org/1999/XSL/Transform" xmlns="http://www.w3.org/2000/svg"
                xmlns:a="urn:nexus:awml:1" xmlns:m="urn:nexus:map:1" exclude-result-prefixes="a m">
  <xsl:output method="xml" encoding="UTF-8"/>
  <xsl:param name="css"/>
  <xsl:param name="scope"/>
  <xsl:param name="style"/>
  <xsl:variable name="view" select="/a:awml/m:map/m:view"/>

  <xsl:template match="/a:awml">
    <svg width="{$view/@width}" height="{$view/@height}" viewBox="0 0 {$view/@width} {$view/@height}"
         data-style="{$style}" data-complete="{$view/@complete}" data-scale="{$view/@scale}"
         data-missing="{$view/@missing}" data-attribution="{$view/@attribution}" data-levels="{$view/@levels}">
      <xsl:attribute name="class">
        <xsl:value-of select="concat('nexus-map ', $scope)"/>
        <xsl:choose>
          <xsl:when test="$view/@scale &lt;= 2500"> near</xsl:when>
          <xsl:when test="$view/@scale > 12000"> far</xsl:when>
        </xsl:choose>
        <xsl:if test="$view/@legend"> by-provider</xsl:if>
      </xsl:attribute>
      <xsl:if test="$view/@legend">
        <xsl:attribute name="data-legend"><xsl:value-of select="$view/@legend"/></xsl:attribute>
      </xsl:if>
      <style><xsl:value-of select="$css"/></style>
      <rect class="land" width="{$view/@width}" height="{$view/@height}"/>
      <xsl:apply-templates select="m:map/m:layer[@name != 'indoor']"/>
      <xsl:if test="$view/@level"><rect class="veil" width="{$view/@width}" height="{$view/@height}"/></xsl:if>
      <xsl:apply-templates select="m:map/m:layer[@name = 'indoor']"/>
      <xsl:apply-templates select="$view[not(@bare)]"/>
    </svg>
  </xsl:template>

  <!-- All casings of a layer lie under all of its lines, so that streets flow into each other. -->
  <xsl:template match="m:layer">
    <g class="{@name}">
      <xsl:apply-templates select="m:group[@shape = 'area']"/>
      <xsl:apply-templates select="m:group[@shape = 'line']" mode="casing"/>
      <xsl:apply-templates select="m:group[@shape != 'area']"/>
    </g>
  </xsl:template>

  <xsl:template match="m:group">
    <g class="{@shape} {@theme}">
      <xsl:if test="@width"><xsl:attribute name="stroke-width"><xsl:value-of select="@width"/></xsl:attribute></xsl:if>
      <xsl:apply-templates/>
    </g>
  </xsl:template>

  <xsl:template match="m:group" mode="casing"/>
  <xsl:template match="m:group[@cased]" mode="casing">
    <path class="casing {@theme}" stroke-width="{@width + 1.4}">
      <xsl:attribute name="d"><xsl:for-each select="*"><xsl:value-of select="@d"/></xsl:for-each></xsl:attribute>
    </path>
  </xsl:template>

  <xsl:template match="m:group/a:*">
    <path class="{@classes}" data-id="{@locator}" d="{@d}">
      <xsl:copy-of select="@data-kind | @color"/>
    </path>
  </xsl:template>

  <xsl:template match="m:view">
    <g class="margin">
      <path class="bar" d="M10 {@height - 28}v5h{m:bar/@length}v-5"/>
      <text x="14" y="{@height - 28}"><xsl:value-of select="m:bar"/></text>
      <text class="credit" x="{@width - 6}" y="{@height - 6}"><xsl:value-of select="@attribution"/></text>
      <xsl:if test="@complete = 'false'">
        <text class="notice" x="10" y="20">Partial map. <xsl:value-of select="@missing"/></text>
      </xsl:if>
    </g>
  </xsl:template>
</xsl:stylesheet>
