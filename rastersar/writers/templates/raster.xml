<pipe>
  <rasterrenderer type="singlebandpseudocolor" band="{{ band }}" opacity="1" alphaBand="-1" classificationMin="{{ scale.low }}" classificationMax="{{ scale.high }}">
    <rastershader>
      <colorrampshader colorRampType="INTERPOLATED" classificationMode="1" clip="0" minimumValue="{{ scale.low }}" maximumValue="{{ scale.high }}">
        {% for value, colour, label in stops %}
        <item value="{{ value }}" color="{{ colour }}" alpha="{{ (255 * scale.opacity(value)) | int }}" label="{{ label }}{{ units }}"/>
        {% endfor %}
        <rampLegendSettings useContinuousLegend="1" direction="0" orientation="2" minimumLabel="{{ stops[0][2] }}{{ units }}" maximumLabel="{{ stops[-1][2] }}{{ units }}"/>
      </colorrampshader>
    </rastershader>
  </rasterrenderer>
</pipe>
