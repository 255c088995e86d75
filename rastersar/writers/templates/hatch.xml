{% from "symbols.xml" import part %}
<renderer-v2 type="categorizedSymbol" attr="covariates">
  <categories>
    <category symbol="0" value="outside" label="outside what the fit saw" render="true"/>
  </categories>
  <symbols>
    <symbol name="0" type="fill" alpha="1">
      {{ part("SimpleFill", {"style": "b_diagonal", "color": "0,0,0,255", "outline_color": "0,0,0,255", "outline_width": 0.1}) }}
    </symbol>
  </symbols>
</renderer-v2>
