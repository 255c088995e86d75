{% from "symbols.xml" import part %}
<renderer-v2 type="graduatedSymbol" attr="observed" graduatedMethod="GraduatedColor">
  <ranges>
    {% for low, high, colour in classes %}
    <range symbol="{{ loop.index0 }}" lower="{{ low }}" upper="{{ high }}" label="{{ "%.3g to %.3g" | format(low, high) }}" render="true"/>
    {% endfor %}
  </ranges>
  <symbols>
    {% for low, high, colour in classes %}
    <symbol name="{{ loop.index0 }}" type="marker" alpha="1">
      {{ part("SimpleMarker", {"name": "circle", "size": 2.6, "color": colour, "outline_color": "255,255,255,255", "outline_width": 0.3}) }}
    </symbol>
    {% endfor %}
  </symbols>
</renderer-v2>
