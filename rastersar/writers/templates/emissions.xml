{% from "symbols.xml" import part %}
<renderer-v2 type="categorizedSymbol" attr="if(unlisted, 'unlisted', 'listed')">
  <categories>
    <category symbol="0" value="listed" label="Listed" render="true"/>
    <category symbol="1" value="unlisted" label="Unlisted" render="true"/>
  </categories>
  <symbols>
    {% for colour in ["255,255,255,255", unlisted] %}
    <symbol name="{{ loop.index0 }}" type="marker" alpha="0.85">
      {{ part("SimpleMarker", {"name": "circle", "size": 3, "color": colour, "outline_color": "0,0,0,255", "outline_width": 0.3}, {"size": "size"}) }}
    </symbol>
    {% endfor %}
  </symbols>
</renderer-v2>
<labeling type="simple">
  <settings>
    <text-style fieldName="label" isExpression="0" fontSize="8" fontSizeUnit="Point" textColor="0,0,0,255" textOpacity="1">
      <text-buffer bufferDraw="1" bufferSize="0.8" bufferSizeUnits="MM" bufferColor="255,255,255,255" bufferOpacity="1"/>
    </text-style>
    <placement placement="0" placementFlags="10" dist="3.5" distUnits="MM"/>
    <rendering drawLabels="1" obstacle="0"/>
  </settings>
</labeling>
