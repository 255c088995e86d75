{% from "symbols.xml" import part %}
{% set widths = {"coastlines": 0.22, "countries": 0.3, "states": 0.12} %}
<renderer-v2 type="categorizedSymbol" attr="kind">
  <categories>
    {% for kind in widths %}
    <category symbol="{{ loop.index0 }}" value="{{ kind }}" label="{{ kind }}" render="true"/>
    {% endfor %}
  </categories>
  <symbols>
    {% for width in widths.values() %}
    <symbol name="{{ loop.index0 }}" type="line" alpha="1">
      {{ part("SimpleLine", {"line_color": "30,30,30,255", "line_width": width}) }}
    </symbol>
    {% endfor %}
  </symbols>
</renderer-v2>
