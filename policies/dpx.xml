<?xml version="1.0" encoding="UTF-8"?>
<policy type="and" name="DPX that FFV1 can carry" license="MIT">
  <description>A frame that passes goes to FFV1; one that fails goes to TAR.
dpxpres shows MediaConch one frame on its own, which makes it an Image track. The Video rules are
for runs by hand, where a frame with numbered neighbours becomes a Video track.</description>
  <rule name="Format is DPX" value="Format" tracktype="General" occurrence="*" operator="=">DPX</rule>
  <policy type="or" name="Image is uncompressed">
    <rule name="Raw" value="Format_Compression" tracktype="Image" occurrence="all" operator="=">Raw</rule>
    <rule name="Raw" value="Format_Compression" tracktype="Video" occurrence="all" operator="=">Raw</rule>
  </policy>
  <policy type="or" name="Colour space is RGB, RGBA or Y">
    <rule name="RGB" value="ColorSpace" tracktype="Image" occurrence="all" operator="=">RGB</rule>
    <rule name="RGBA" value="ColorSpace" tracktype="Image" occurrence="all" operator="=">RGBA</rule>
    <rule name="Y" value="ColorSpace" tracktype="Image" occurrence="all" operator="=">Y</rule>
    <rule name="RGB" value="ColorSpace" tracktype="Video" occurrence="all" operator="=">RGB</rule>
    <rule name="RGBA" value="ColorSpace" tracktype="Video" occurrence="all" operator="=">RGBA</rule>
    <rule name="Y" value="ColorSpace" tracktype="Video" occurrence="all" operator="=">Y</rule>
  </policy>
  <policy type="or" name="Bit depth is 8, 10, 12 or 16">
    <rule name="8 bits" value="BitDepth" tracktype="Image" occurrence="all" operator="=">8</rule>
    <rule name="10 bits" value="BitDepth" tracktype="Image" occurrence="all" operator="=">10</rule>
    <rule name="12 bits" value="BitDepth" tracktype="Image" occurrence="all" operator="=">12</rule>
    <rule name="16 bits" value="BitDepth" tracktype="Image" occurrence="all" operator="=">16</rule>
    <rule name="8 bits" value="BitDepth" tracktype="Video" occurrence="all" operator="=">8</rule>
    <rule name="10 bits" value="BitDepth" tracktype="Video" occurrence="all" operator="=">10</rule>
    <rule name="12 bits" value="BitDepth" tracktype="Video" occurrence="all" operator="=">12</rule>
    <rule name="16 bits" value="BitDepth" tracktype="Video" occurrence="all" operator="=">16</rule>
  </policy>
</policy>
