{# One layer of a symbol. `driven` maps properties to the expressions that set them. #}
{% macro part(class, options, driven={}) %}
<layer class="{{ class }}" enabled="1" pass="0" locked="0">
  <Option type="Map">
    {% for name, value in options.items() %}
    <Option name="{{ name }}" type="QString" value="{{ value }}"/>
    {% endfor %}
  </Option>
  <data_defined_properties>
    <Option type="Map">
      <Option name="properties" type="Map">
        {% for name, expression in driven.items() %}
        <Option name="{{ name }}" type="Map">
          <Option name="active" type="bool" value="true"/>
          <Option name="expression" type="QString" value="{{ expression }}"/>
          <Option name="type" type="int" value="3"/>
        </Option>
        {% endfor %}
      </Option>
      <Option name="type" type="QString" value="collection"/>
    </Option>
  </data_defined_properties>
  {{ caller() if caller is defined else "" }}
</layer>
{% endmacro %}
