<?xml version="1.0" encoding="UTF-8"?>
<!-- The glyphs that themes.toml names. Each is drawn in strokes, within 5 pixels of 0 0. -->
<xsl:stylesheet version="1.0" xmlns:xsl="http://www.w3.org/1999/XSL/Transform" xmlns="http://www.w3.org/2000/svg"
                xmlns:m="urn:nexus:map:1" exclude-result-prefixes="m">
  <xsl:template match="m:symbol[@count]" mode="glyph"><text y="3.3"><xsl:value-of select="@count"/></text></xsl:template>

  <xsl:template match="m:symbol" mode="glyph">
    <path>
      <xsl:attribute name="d">
        <xsl:choose>
          <xsl:when test="@glyph = 'art'">M-3.4-2.8h6.8v5.6h-6.8zM-3.4 2l2.4-2.6 1.8 1.8 1-.9 1.6 1.5</xsl:when>
          <xsl:when test="@glyph = 'bag'">M-2.8-1.4h5.6l.4 4.8h-6.4zM-1.5-1.4v-1a1.5 1.5 0 0 1 3 0v1</xsl:when>
          <xsl:when test="@glyph = 'bed'">M-3.9-2.8v5.6M-3.9 1.2h7.8v1.6M-.6-1.2h3q1.5 0 1.5 2.4M-.6-1.2v2.4M-2.3-.6h.1</xsl:when>
          <xsl:when test="@glyph = 'bicycle'">M-4.4 1.4a1.7 1.7 0 1 0 0-.1M1 1.4a1.7 1.7 0 1 0 0-.1M-2.7 1.4l1.5-3h3M2.7 1.4l-1.2-4.2h-1</xsl:when>
          <xsl:when test="@glyph = 'boat'">M-4 .4h8l-1.6 2.8h-4.8zM-2.2 .4v-2.4h4.4v2.4M0-2v-1.8</xsl:when>
          <xsl:when test="@glyph = 'book'">M0-2q-1.6-1.2-3.7-.8v5q2.1-.4 3.7.8 1.6-1.2 3.7-.8v-5q-2.1-.4-3.7.8v5</xsl:when>
          <xsl:when test="@glyph = 'bus'">M-2.9-3.6h5.8v6h-5.8zM-2.9-.2h5.8M-1.8 2.4v1.3M1.8 2.4v1.3</xsl:when>
          <xsl:when test="@glyph = 'cart'">M-4.2-3h1.3l1.2 4.4h4.2l1.1-3.2h-6M-1.2 3.3h.3M1.9 3.3h.3</xsl:when>
          <xsl:when test="@glyph = 'cross'">M-.6-3.3h1.2v2.7h2.7v1.2h-2.7v2.7h-1.2v-2.7h-2.7v-1.2h2.7z</xsl:when>
          <xsl:when test="@glyph = 'cup'">M-3.4-2.6h5.2v2.4a2.6 2.2 0 0 1-5.2 0zM1.8-2h.8a1.2 1.2 0 0 1 0 2.4h-.8M-3.4 3.4h5.6</xsl:when>
          <xsl:when test="@glyph = 'entrance'">M.6-3.4h2.6v6.8h-2.6M-3.8 0h4.6M-1-1.9l1.9 1.9-1.9 1.9</xsl:when>
          <xsl:when test="@glyph = 'flag'">M-2.6 4v-7.6h5.8l-1.4 2 1.4 2h-5.8</xsl:when>
          <xsl:when test="@glyph = 'fork'">M-3.4-3.8v2.2a1.5 1.5 0 0 0 3 0v-2.2M-1.9-3.8v7.8M3 4v-7.8q-1.8 1.2-1.8 4.6h1.8</xsl:when>
          <xsl:when test="@glyph = 'fuel'">M-3 3.6v-7h4v7zM-3-.6h4M1 .8h1.2v1.6h1.4v-4l-1-1</xsl:when>
          <xsl:when test="@glyph = 'glass'">M-3.2-3.2h6.4l-3.2 3.8zM0 .6v3M-1.8 3.7h3.6</xsl:when>
          <xsl:when test="@glyph = 'information'">M0-3.2v.1M-1.1-.8h1.1v4M-1.4 3.2h2.8</xsl:when>
          <xsl:when test="@glyph = 'letter'">M-3.6-2.4h7.2v4.8h-7.2zM-3.6-2.2l3.6 2.8 3.6-2.8</xsl:when>
          <xsl:when test="@glyph = 'lift'">M-2.2-1.2l2.2-2.4 2.2 2.4zM-2.2 1.2l2.2 2.4 2.2-2.4z</xsl:when>
          <xsl:when test="@glyph = 'money'">M-3.9-2.3h7.8v4.6h-7.8zM-.8 0a.8.8 0 1 0 0-.1</xsl:when>
          <xsl:when test="@glyph = 'monument'">M-1.4 3.2l.5-6 .9-1.2.9 1.2.5 6M-2.8 3.4h5.6</xsl:when>
          <xsl:when test="@glyph = 'museum'">M-3.6-1.8l3.6-2.2 3.6 2.2zM-2.4 0v1.6M0 0v1.6M2.4 0v1.6M-3.4 3.2h6.8</xsl:when>
          <xsl:when test="@glyph = 'note'">M-3-3h6v3.6l-2.4 2.4h-3.6zM3 .6h-2.4v2.4</xsl:when>
          <xsl:when test="@glyph = 'parking'">M-1.8 3.6v-7.2h2.2a2.1 2.1 0 0 1 0 4.2h-2.2</xsl:when>
          <xsl:when test="@glyph = 'peak'">M-3.8 2.6l2.8-5.6 1.8 3.2 1-1.2 2 3.6z</xsl:when>
          <xsl:when test="@glyph = 'star'">M0-3.9l1.1 2.6 2.8.2-2.1 1.9.6 2.7-2.4-1.4-2.4 1.4.6-2.7-2.1-1.9 2.8-.2z</xsl:when>
          <xsl:when test="@glyph = 'toilets'">M-4.6-1.8l1 3.6 1.2-3 1.2 3 1-3.6M4.4-1.2a1.8 1.9 0 1 0 0 2.4</xsl:when>
          <xsl:when test="@glyph = 'tower'">M0-.6v4.6M-1.8-2.4a2.4 2.4 0 0 0 0 3M1.8-2.4a2.4 2.4 0 0 1 0 3M-3.4-3.4a4.2 4.2 0 0 0 0 5M3.4-3.4a4.2 4.2 0 0 1 0 5</xsl:when>
          <xsl:when test="@glyph = 'train'">M-2.8-2.4q0-1.5 1.5-1.5h2.6q1.5 0 1.5 1.5v4.4h-5.6zM-2.8-.6h5.6M-1.3 2l-1.4 2M1.3 2l1.4 2</xsl:when>
          <xsl:when test="@glyph = 'tram'">M-2.5-2h5v4.6h-5zM-2.5 .4h5M0-2v-2M-1.6-4h3.2M-1.2 2.6l-.9 1.5M1.2 2.6l.9 1.5</xsl:when>
          <xsl:when test="@glyph = 'worship'">M-3 3.4v-3q0-2 3-3.6 3 1.6 3 3.6v3zM0 3.4v-2.2M0-3.2v-1.2</xsl:when>
        </xsl:choose>
      </xsl:attribute>
    </path>
  </xsl:template>
</xsl:stylesheet>
