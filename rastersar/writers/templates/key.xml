<labeling type="simple">
  <settings>
    <text-style fieldName="label" isExpression="0" fontSize="10" fontSizeUnit="Point" textColor="0,0,0,255" textOpacity="1">
      <text-buffer bufferDraw="1" bufferSize="1" bufferSizeUnits="MM" bufferColor="255,255,255,255" bufferOpacity="1"/>
    </text-style>
    <placement placement="1" quadOffset="5" xOffset="2" offsetUnits="MM" geometryGeneratorEnabled="1" geometryGenerator="end_point($geometry)" geometryGeneratorType="PointGeometry"/>
    <rendering drawLabels="1" displayAll="1"/>
  </settings>
</labeling>
