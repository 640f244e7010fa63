<?xml version="1.0" encoding="UTF-8"?>
<!-- AWML in view space to SVG. Coordinates arrive in pixels, and CSS gives the colours: see docs/maps.md. -->
<xsl:stylesheet version="1.0" xmlns:xsl="http://www.w3.org/1999/XSL/Transform" xmlns="http://www.w3.org/2000/svg"
                xmlns:a="urn:nexus:awml:1" xmlns:m="urn:nexus:map:1" exclude-result-prefixes="a m">
  <xsl:import href="symbols.xsl"/>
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
      <xsl:apply-templates select="m:map/m:sea"/>
      <xsl:apply-templates select="m:map/m:layer[@name != 'indoor'] | m:map/m:arrows | m:map/m:marks[@name != 'indoor']"/>
      <xsl:if test="$view/@level"><rect class="veil" width="{$view/@width}" height="{$view/@height}"/></xsl:if>
      <xsl:apply-templates select="m:map/*[@name = 'indoor']"/>
      <xsl:apply-templates select="m:map/m:margin"/>
    </svg>
  </xsl:template>

  <xsl:template match="m:sea"><path class="sea" d="{@d}"/></xsl:template>
  <xsl:template match="m:arrows"><path class="arrows" d="{@d}"/></xsl:template>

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

  <xsl:template match="m:group/a:*">
    <path><xsl:copy-of select="@*"/></path>
  </xsl:template>

  <!-- A street has an edge. On a bridge, so has every way. -->
  <xsl:template match="m:group" mode="casing">
    <xsl:variable name="bridge" select="../@name = 'bridges'"/>
    <xsl:if test="@cased or ($bridge and @width > 0.8)">
      <xsl:variable name="d"><xsl:for-each select="*"><xsl:value-of select="@d"/></xsl:for-each></xsl:variable>
      <xsl:choose>
        <xsl:when test="@cased"><path class="casing {@theme}" stroke-width="{@width + 1.4 + 0.6 * $bridge}" d="{$d}"/></xsl:when>
        <xsl:otherwise>
          <path class="casing" stroke-width="{@width + 3.4}" d="{$d}"/>
          <path class="bed" stroke-width="{@width + 2}" d="{$d}"/>
        </xsl:otherwise>
      </xsl:choose>
    </xsl:if>
  </xsl:template>

  <xsl:template match="m:marks">
    <g class="symbols"><xsl:apply-templates select="m:symbol"/></g>
    <g class="labels"><xsl:apply-templates select="m:label"/></g>
  </xsl:template>

  <xsl:template match="m:symbol">
    <g class="symbol {@theme}" transform="translate({@x} {@y})">
      <circle r="{@radius - 0.5}"><xsl:copy-of select="*/@*[name() != 'd']"/></circle>
      <xsl:apply-templates select="." mode="glyph"/>
    </g>
  </xsl:template>

  <xsl:template match="m:label">
    <xsl:if test="@d"><path id="{@id}" d="{@d}"/></xsl:if>
    <text class="{@shape}-label {@theme}" font-size="{@size}" text-anchor="{@anchor}">
      <xsl:if test="@bold"><xsl:attribute name="font-weight">700</xsl:attribute></xsl:if>
      <xsl:if test="@angle">
        <xsl:attribute name="transform"><xsl:value-of select="concat('rotate(', @angle, ' ', @x, ' ', @y, ')')"/></xsl:attribute>
      </xsl:if>
      <xsl:choose>
        <xsl:when test="@d">
          <textPath href="#{@id}" startOffset="50%"><tspan dy=".35em"><xsl:value-of select="m:line"/></tspan></textPath>
        </xsl:when>
        <xsl:otherwise><xsl:apply-templates/></xsl:otherwise>
      </xsl:choose>
    </text>
  </xsl:template>

  <!-- The space lets a search of the page find a name that is broken into lines. -->
  <xsl:template match="m:line">
    <tspan x="{@x}" y="{@y}">
      <xsl:value-of select="."/>
      <xsl:if test="following-sibling::*"><xsl:text> </xsl:text></xsl:if>
    </tspan>
  </xsl:template>

  <xsl:template match="m:margin"><g class="margin"><xsl:apply-templates/></g></xsl:template>

  <xsl:template match="m:bar">
    <g class="scale-bar">
      <path d="M{@x} {@y - 5}v5h{@length}v-5"/>
      <text x="{@x + 4}" y="{@y - 4}"><xsl:value-of select="."/></text>
    </g>
  </xsl:template>

  <xsl:template match="m:panel">
    <g class="panel {@name}">
      <rect><xsl:copy-of select="@x | @y | @width | @height"/></rect>
      <text font-size="{@size}"><xsl:apply-templates/></text>
    </g>
  </xsl:template>

  <xsl:template match="m:key">
    <rect x="{@x}" y="{@y - 5}" width="10" height="10" rx="2" fill="{@colour}"/>
    <text x="{@x + 14}" y="{@y + 3.5}"><xsl:value-of select="."/></text>
  </xsl:template>
</xsl:stylesheet>
