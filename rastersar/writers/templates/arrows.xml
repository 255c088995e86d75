{% from "symbols.xml" import part %}
{% set share = 'min("%s" / %s, 1)' | format(field, top) if field else "0.4" %}
<renderer-v2 type="singleSymbol">
  <symbols>
    <symbol name="0" type="line" alpha="1">
      {% call part(
        "ArrowLine",
        {"is_curved": 0, "is_repeated": 0, "arrow_width": 0.8, "arrow_start_width": 0.8, "head_length": 1.8, "head_thickness": 1.2},
        {"arrowWidth": "0.25 + 0.7 * " ~ share, "arrowStartWidth": "0.25 + 0.7 * " ~ share, "arrowHeadLength": "0.9 + " ~ share, "arrowHeadThickness": "0.5 + 0.7 * " ~ share}
      ) %}
      <symbol name="@0@0" type="fill" alpha="1">
        {{ part("SimpleFill", {"color": "255,255,255,255", "outline_color": "0,0,0,255", "outline_width": 0.12}) }}
      </symbol>
      {% endcall %}
    </symbol>
  </symbols>
</renderer-v2>
