{% from "symbols.xml" import part %}
<renderer-v2 type="singleSymbol">
  <symbols>
    <symbol name="0" type="fill" alpha="1">
      {{ part("SimpleFill", {"style": "no", "outline_color": "30,30,30,255", "outline_width": 0.4}) }}
    </symbol>
  </symbols>
</renderer-v2>
