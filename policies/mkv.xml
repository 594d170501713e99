<?xml version="1.0" encoding="UTF-8"?>
<policy type="and" name="Preservation FFV1 in Matroska" license="MIT">
  <description>A file that fails is not handed over.
occurrence="all" holds every video track to a rule, where "*" is content with one. Do not add a rule
with scope="mmt": MediaConch then changes to an evaluator that fails every "all" rule.</description>
  <rule name="Container is Matroska" value="Format" tracktype="General" occurrence="*" operator="starts with">Matroska</rule>
  <rule name="Matroska version is 4 or later" value="Format_Version" tracktype="General" occurrence="*" operator="&gt;=">4</rule>
  <rule name="Container has a duration" value="Duration" tracktype="General" occurrence="*"/>
  <rule name="Container has a unique ID" value="UniqueID" tracktype="General" occurrence="*"/>
  <rule name="Container has level-1 CRCs" value="extra/ErrorDetectionType" tracktype="General" occurrence="*" operator="=">Per level 1</rule>
  <rule name="Video is FFV1" value="Format" tracktype="Video" occurrence="all" operator="=">FFV1</rule>
  <rule name="FFV1 version is 3.4 or later" value="Format_Version" tracktype="Video" occurrence="all" operator="&gt;=">3.4</rule>
  <rule name="Every frame is a key frame" value="Format_Settings_GOP" tracktype="Video" occurrence="all" operator="=">N=1</rule>
  <rule name="Video is lossless" value="Compression_Mode" tracktype="Video" occurrence="all" operator="=">Lossless</rule>
  <rule name="Every slice has a CRC" value="extra/ErrorDetectionType" tracktype="Video" occurrence="all" operator="=">Per slice</rule>
  <!-- "all" passes over a track that lacks the field, which is how these two faults show. So tracks 1 to 4 are named. -->
  <policy type="or" name="Track 1: every frame is a key frame">
    <rule value="Format_Settings_GOP" tracktype="Video" occurrence="1"/>
    <rule value="Format" tracktype="Video" occurrence="1" operator="must not exist"/>
  </policy>
  <policy type="or" name="Track 1: every slice has a CRC">
    <rule value="extra/ErrorDetectionType" tracktype="Video" occurrence="1"/>
    <rule value="Format" tracktype="Video" occurrence="1" operator="must not exist"/>
  </policy>
  <policy type="or" name="Track 2: every frame is a key frame">
    <rule value="Format_Settings_GOP" tracktype="Video" occurrence="2"/>
    <rule value="Format" tracktype="Video" occurrence="2" operator="must not exist"/>
  </policy>
  <policy type="or" name="Track 2: every slice has a CRC">
    <rule value="extra/ErrorDetectionType" tracktype="Video" occurrence="2"/>
    <rule value="Format" tracktype="Video" occurrence="2" operator="must not exist"/>
  </policy>
  <policy type="or" name="Track 3: every frame is a key frame">
    <rule value="Format_Settings_GOP" tracktype="Video" occurrence="3"/>
    <rule value="Format" tracktype="Video" occurrence="3" operator="must not exist"/>
  </policy>
  <policy type="or" name="Track 3: every slice has a CRC">
    <rule value="extra/ErrorDetectionType" tracktype="Video" occurrence="3"/>
    <rule value="Format" tracktype="Video" occurrence="3" operator="must not exist"/>
  </policy>
  <policy type="or" name="Track 4: every frame is a key frame">
    <rule value="Format_Settings_GOP" tracktype="Video" occurrence="4"/>
    <rule value="Format" tracktype="Video" occurrence="4" operator="must not exist"/>
  </policy>
  <policy type="or" name="Track 4: every slice has a CRC">
    <rule value="extra/ErrorDetectionType" tracktype="Video" occurrence="4"/>
    <rule value="Format" tracktype="Video" occurrence="4" operator="must not exist"/>
  </policy>
  <!-- Tracks may differ, so the colour rules name what else FFV1 can hold: YUV, YUVA and YA. -->
  <rule name="Colour space is RGB, RGBA or Y, not YUV" value="ColorSpace" tracktype="Video" occurrence="all" operator="must not start with">YU</rule>
  <rule name="Colour space is RGB, RGBA or Y, not Y with alpha" value="ColorSpace" tracktype="Video" occurrence="all" operator="must not start with">YA</rule>
  <policy type="or" name="Frames have 16 slices or more, unless they are tiny">
    <rule name="16 slices or more" value="extra/MaxSlicesCount" tracktype="Video" occurrence="all" operator="&gt;=">16</rule>
    <rule name="Under 32 pixels wide" value="Width" tracktype="Video" occurrence="*" operator="&lt;">32</rule>
    <rule name="Under 32 pixels high" value="Height" tracktype="Video" occurrence="*" operator="&lt;">32</rule>
  </policy>
  <!-- A rule cannot pick one attachment out of several. dpxpres itself reads the data and compares its hashes. -->
  <policy type="or" name="Reversibility data is present">
    <rule name="Version 1, an attachment" value="extra/Attachments" tracktype="General" occurrence="*"/>
    <rule name="Version 2, after the segment" value="Format" tracktype="General" occurrence="*" operator="=">Matroska / RAWcooked</rule>
  </policy>
</policy>
