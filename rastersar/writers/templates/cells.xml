{% from "symbols.xml" import part %}
<renderer-v2 type="graduatedSymbol" attr="weight" graduatedMethod="GraduatedColor">
  <ranges>
    <range symbol="0" lower="0" upper="0" label="not selected" render="true"/>
    {% for low, high, colour in classes %}
    <range symbol="{{ loop.index }}" lower="{{ low }}" upper="{{ high * (1.001 if loop.last else 1) }}" label="{{ "%.3f to %.3f" | format(low, high) }}" render="true"/>
    {% endfor %}
  </ranges>
  <symbols>
    <symbol name="0" type="fill" alpha="1">
      {{ part("SimpleFill", {"color": "255,255,255,70", "outline_color": "150,150,150,200", "outline_width": 0.1}) }}
    </symbol>
    {% for low, high, colour in classes %}
    <symbol name="{{ loop.index }}" type="fill" alpha="1">
      {{ part("SimpleFill", {"color": colour, "outline_color": "255,255,255,255", "outline_width": 0.1}) }}
    </symbol>
    {% endfor %}
  </symbols>
</renderer-v2>
<labeling type="simple">
  <settings>
    <text-style fieldName="if(&quot;weight&quot; &gt; 0, format_number(&quot;weight&quot;, 3), NULL)" isExpression="1" fontSize="9" fontSizeUnit="Point" textColor="0,0,0,255" textOpacity="1">
      <text-buffer bufferDraw="1" bufferSize="0.8" bufferSizeUnits="MM" bufferColor="255,255,255,255" bufferOpacity="1"/>
    </text-style>
    <placement placement="1" quadOffset="4" fitInPolygonOnly="1"/>
    <rendering drawLabels="1"/>
  </settings>
</labeling>
