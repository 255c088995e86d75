{% from "symbols.xml" import part %}
{% set shapes = ["triangle", "square", "diamond", "circle"] %}
<renderer-v2 type="categorizedSymbol" attr="covariate">
  <categories>
    {% for name in names %}
    <category symbol="{{ loop.index0 }}" value="{{ name }}" label="{{ name }}" render="true"/>
    {% endfor %}
  </categories>
  <symbols>
    {% for name in names %}
    <symbol name="{{ loop.index0 }}" type="marker" alpha="1">
      {{ part("SimpleMarker", {"name": loop.cycle(*shapes), "size": 2.8, "color": "255,255,255,255", "outline_color": "0,0,0,255", "outline_width": 0.3}) }}
    </symbol>
    {% endfor %}
  </symbols>
</renderer-v2>
