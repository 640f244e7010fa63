"""Makes AWML's XML Schema from the Standard Class Schema. Run this module to print it."""

from awm.formats import xml
from awm.model.classes import STANDARD, StandardClass

_XSD_TYPES = {
    "string": "xs:string",
    "strings": "xs:string",
    "integer": "xs:integer",
    "number": "xs:double",
    "boolean": "xs:boolean",
    "dateTime": "xs:dateTime",
}

_FRAME = f"""\
<?xml version="1.0" encoding="UTF-8"?>
<!-- Made from classes.toml by `python -m awm.formats.awml_schema`. Change that file, not this one. -->
<xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema" xmlns="{xml.AWML}" xmlns:gml="{xml.GML}"
           targetNamespace="{xml.AWML}" elementFormDefault="qualified">
  <xs:import namespace="{xml.GML}" schemaLocation="gml-profile.xsd"/>
  <xs:include schemaLocation="awml-document.xsd"/>
%s</xs:schema>
"""

_CLASS = """
  <xs:element name="{name}" type="{name}Type" substitutionGroup="AbstractObject">
    <xs:annotation><xs:documentation>{about}</xs:documentation></xs:annotation>
  </xs:element>
  <xs:complexType name="{name}Type">
    <xs:complexContent>
      <xs:extension base="ObjectType">
        <xs:choice minOccurs="0" maxOccurs="unbounded">
          <xs:group ref="{name}Content"/>
        </xs:choice>
      </xs:extension>
    </xs:complexContent>
  </xs:complexType>
  <xs:group name="{name}Content">
    <xs:choice>
      <xs:group ref="{parent}Content"/>
{elements}    </xs:choice>
  </xs:group>
"""


def write_schema() -> str:
    """Return the text of awml.xsd."""
    return _FRAME % "".join(map(_class, STANDARD.values()))


def _class(own: StandardClass) -> str:
    inherited = STANDARD[own.parent].attributes if own.parent else {}
    elements = "".join(
        f'      <xs:element name="{name}" type="{_XSD_TYPES[type_name]}"/>\n'
        for name, type_name in own.attributes.items()
        if name not in inherited
    )
    about = xml.escape(own.about)
    return _CLASS.format(name=own.name, about=about, parent=own.parent or "Object", elements=elements)


if __name__ == "__main__":
    print(write_schema(), end="")
