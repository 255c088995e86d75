{% from "symbols.xml" import part %}
<renderer-v2 type="singleSymbol">
  <symbols>
    {% if kind == "points" %}
    <symbol name="0" type="marker" alpha="1">
      {{ part("SimpleMarker", {"name": marker, "size": 3, "color": "255,255,255,0", "outline_color": colour, "outline_width": 0.4}) }}
    </symbol>
    {% elif kind == "lines" %}
    <symbol name="0" type="line" alpha="1">
      {{ part("SimpleLine", {"line_color": colour, "line_width": 0.4}) }}
    </symbol>
    {% else %}
    <symbol name="0" type="fill" alpha="1">
      {{ part("SimpleFill", {"style": "no", "outline_color": colour, "outline_width": 0.4}) }}
    </symbol>
    {% endif %}
  </symbols>
</renderer-v2>
<labeling type="simple">
  <settings>
    <text-style fieldName="label" isExpression="0" fontSize="9" fontWeight="75" namedStyle="Bold" fontSizeUnit="Point" textColor="{{ rgba }}" textOpacity="1">
      <text-buffer bufferDraw="1" bufferSize="0.8" bufferSizeUnits="MM" bufferColor="255,255,255,255" bufferOpacity="1"/>
    </text-style>
    <placement placement="{{ 2 if kind == "lines" else 0 }}" placementFlags="10" dist="{{ 0 if kind == "lines" else 2 }}" distUnits="MM"/>
    <rendering drawLabels="1" obstacle="0"/>
  </settings>
</labeling>
