<pipe>
  <rasterrenderer type="paletted" band="{{ band }}" opacity="1" alphaBand="-1">
    <colorPalette>
      {% for code, label, colour in scale.classes %}
      <paletteEntry value="{{ code }}" color="{{ colour }}" alpha="255" label="{{ label }}"/>
      {% endfor %}
    </colorPalette>
  </rasterrenderer>
</pipe>
