<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="3.0" modelName="shaft" instantiationToken="{shaft}">
  <CoSimulation modelIdentifier="shaft" canHandleVariableCommunicationStepSize="true"
    canBeInstantiatedOnlyOncePerProcess="true"/>
  <UnitDefinitions>
    <Unit name="N.m"/>
    <Unit name="rad/s"/>
  </UnitDefinitions>
  <ModelVariables>
    <Float64 name="time" valueReference="0" causality="independent" variability="continuous"/>
    <Float64 name="torque" valueReference="1" causality="input" start="0" unit="N.m"/>
    <Float64 name="w" valueReference="2" causality="output" initial="exact" start="0" unit="rad/s"/>
    <Float64 name="shaft.J" valueReference="3" causality="parameter" variability="tunable" start="1"/>
    <Float64 name="ratios" valueReference="4" causality="parameter" variability="fixed" start="1 2">
      <Dimension start="2"/>
    </Float64>
    <Float64 name="seen" valueReference="5" causality="output"/>
    <Float32 name="geared" valueReference="6" causality="output">
      <Dimension start="2"/>
    </Float32>
    <UInt8 name="teeth" valueReference="7" causality="input" start="0"/>
    <Int64 name="code" valueReference="8" causality="output"/>
    <Boolean name="locked" valueReference="9" causality="parameter" variability="fixed" start="false"/>
    <String name="label" valueReference="10" causality="parameter" variability="fixed">
      <Start value=""/>
    </String>
  </ModelVariables>
  <ModelStructure>
    <Output valueReference="2"/>
    <Output valueReference="5"/>
    <Output valueReference="6"/>
    <Output valueReference="8"/>
    <InitialUnknown valueReference="5"/>
    <InitialUnknown valueReference="6"/>
    <InitialUnknown valueReference="8"/>
  </ModelStructure>
</fmiModelDescription>
