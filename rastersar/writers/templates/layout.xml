{# An A4 page, in mm. Its map follows the layers that are switched on, and its legend the map.
   QGIS would evaluate what follows [% in a label. #}
{% macro place(id, left, top, width, height) %}id="{{ id }}" uuid="{{ "{" ~ id ~ "}" }}" position="{{ left }},{{ top }},mm" positionOnPage="{{ left }},{{ top }},mm" size="{{ width }},{{ height }},mm" referencePoint="0" visibility="1"{% endmacro %}
{% macro lines(text) %}{% for line in text.split("\n") %}{{ line }}{% if not loop.last %}&#10;{% endif %}{% endfor %}{% endmacro %}
{% macro font(size, bold=false) %}description="Sans Serif,{{ size }},-1,5,{{ 75 if bold else 50 }},0,0,0,0,0" style=""{% endmacro %}
{% macro label(id, text, size, box, bold=false, red=0) %}
<LayoutItem type="65641" {{ place(id, *box) }} labelText="{{ lines(text | replace("[%", "[ %")) }}" halign="1" valign="32" htmlState="0" background="false" zValue="4">
  <LabelFont {{ font(size, bold) }}/>
  <FontColor red="{{ red }}" green="0" blue="0" alpha="255"/>
</LayoutItem>
{% endmacro %}
{% macro map(id, box, extent) %}
<LayoutItem type="65639" {{ place(id, *box) }} frame="true" background="true" keepLayerSet="false" followPreset="false" drawCanvasItems="false" mapRotation="0" zValue="1">
  <BackgroundColor red="255" green="255" blue="255" alpha="255"/>
  <Extent xmin="{{ extent[0] }}" ymin="{{ extent[1] }}" xmax="{{ extent[2] }}" ymax="{{ extent[3] }}"/>
</LayoutItem>
{% endmacro %}
<Layouts>
  <Layout name="Answer" units="mm" printResolution="300">
    <PageCollection>
      <LayoutItem type="65638" {{ place("page", 0, 0, 297, 210) }} background="true">
        <BackgroundColor red="255" green="255" blue="255" alpha="255"/>
      </LayoutItem>
    </PageCollection>
    {{ map("map", (10, 24) + frame, printed) }}
    {% if closeup %}
    {{ map("closeup", (frame[0] + 15, 24 + frame[1] - 60, 60, 60), closeup) }}
    {% endif %}
    <LayoutItem type="65646" {{ place("scale", 12, frame[1] + 11, 50, 10) }} mapUuid="{map}" style="Line Ticks Up" unitType="{{ "km" if wide else "meters" }}" unitLabel="{{ "km" if wide else "m" }}" numMapUnitsPerScaleBarUnit="1" segmentSizeMode="1" minBarWidth="25" maxBarWidth="50" numSegments="2" numSegmentsLeft="0" height="1.5" labelBarSpace="1" boxContentSpace="1" background="true" zValue="2">
      <BackgroundColor red="255" green="255" blue="255" alpha="210"/>
      <text-style fontFamily="Sans Serif" fontSize="8" fontSizeUnit="Point" textColor="0,0,0,255" textOpacity="1"/>
    </LayoutItem>
    <LayoutItem type="65642" {{ place("legend", frame[0] + 14, 23, 80, frame[1]) }} map_uuid="{map}" legendFilterByMap="1" wrapChar="&#10;" resizeToContents="1" symbolWidth="6" symbolHeight="3" boxSpace="1" title="" background="false" zValue="3">
      <styles>
        <style name="subgroup" marginTop="2.5"><styleFont {{ font(8, true) }}/></style>
        <style name="symbol" marginTop="1"/>
        <style name="symbolLabel" marginTop="1" marginLeft="2"><styleFont {{ font(8) }}/></style>
      </styles>
      <layer-tree-group>
        {% for layers in groups.values() %}
        {% set number = loop.index %}
        {% for layer in layers %}
        {% if layer.in_legend %}
        <layer-tree-layer id="rastersar_layer_{{ number }}_{{ loop.index }}" name="{{ layer.title }}" source="{{ layer.source }}">
          <customproperties>
            <Option type="Map">
              <Option name="legend/title-label" type="QString" value="{{ lines(layer.title | wordwrap(44)) }}"/>
              <Option name="legend/title-style" type="QString" value="subgroup"/>
              {% if "colorrampshader" in layer.style %}
              {# Only the ramp, without the name of the band above it. #}
              <Option name="legend/node-order" type="QString" value="1"/>
              <Option name="legend/symbol-size-1" type="QString" value="4,12"/>
              {% endif %}
            </Option>
          </customproperties>
        </layer-tree-layer>
        {% endif %}
        {% endfor %}
        {% endfor %}
      </layer-tree-group>
    </LayoutItem>
    {{ label("title", title, 12, (10, 8, 277, 14), true) }}
    {% set height = 3.6 * (alert | length // 150 + 1) + 2 if alert else 0 %}
    {% set top = frame[1] + 27 + height %}
    {% if alert %}
    {{ label("alert", alert, 8, (10, frame[1] + 27, 277, height), true, 170) }}
    {% endif %}
    {{ label("findings", findings, 8, (10, top, 277, 205 - top)) }}
  </Layout>
</Layouts>
