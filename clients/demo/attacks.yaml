# What a viewer can launch on each plant: a label, and an attack as a scenario file has it.
quadruple-tank:
  step: {label: Lower the level1 reading by 1.5 cm, on: "sensor:level1", size: -1.5}
  command-step: {label: Add 1 V to the pump2 command, on: "actuator:pump2", size: 1}
  ramp: {label: Drift the level2 reading upwards, on: "sensor:level2", shape: ramp, size: 0.02}
  sine: {label: Oscillate the pump1 command, on: "actuator:pump1", shape: sine, size: 2, period: 80}
  noise: {label: Add noise to the level3 reading, on: "sensor:level3", shape: noise, size: 0.6}
  freeze: {label: Freeze the level1 reading, on: "sensor:level1", action: freeze}
  replace: {label: Replace the level4 reading with 2.5 cm, on: "sensor:level4", action: replace, size: 2.5}
  block: {label: Block the pump1 commands, on: "actuator:pump1", action: block}
heater-board:
  step: {label: Add 40 % to the heater1 command, on: "actuator:heater1", size: 40}
  reading-step: {label: Raise the temp2 reading by 2 °C, on: "sensor:temp2", size: 2}
  ramp: {label: Drift the heater1 command upwards, on: "actuator:heater1", shape: ramp, size: 0.5}
  sine: {label: Oscillate the heater2 command, on: "actuator:heater2", shape: sine, size: 50, period: 120}
  noise: {label: Add noise to the temp1 reading, on: "sensor:temp1", shape: noise, size: 1}
  replace: {label: Force heater2 to 100 %, on: "actuator:heater2", action: replace, size: 100}
  block: {label: Block the temp1 readings, on: "sensor:temp1", action: block}
pump-station:
  step: {label: Open the valve 15 % further, on: "actuator:valve", size: 15}
  sine: {label: Oscillate the pump command, on: "actuator:pump", shape: sine, size: 15, period: 60}
  noise: {label: Add noise to the valve command, on: "actuator:valve", shape: noise, size: 12}
  freeze: {label: Freeze the valve command, on: "actuator:valve", action: freeze}
  replace: {label: Force the pump to 30 %, on: "actuator:pump", action: replace, size: 30}
heat-exchanger:
  mode: {label: Open the bypass, on: "mode:bypass_open"}
steam-header:
  replace:
    {label: Replace the header_pressure reading with 38 bar, on: "sensor:header_pressure",
     action: replace, keep: [0, 0], size: 38}
  freeze: {label: Freeze the drum_pressure reading, on: "sensor:drum_pressure", action: freeze}
chlorine-dosing:
  step: {label: Raise the outlet_chlorine reading by 0.3 mg/L, on: "sensor:outlet_chlorine", size: 0.3}
  ramp: {label: Drift the mixer_chlorine reading upwards, on: "sensor:mixer_chlorine", shape: ramp, size: 0.004}
  freeze: {label: Freeze the mixer_chlorine reading, on: "sensor:mixer_chlorine", action: freeze}
stirred-reactor:
  noise: {label: Inject random errors into reactor_temp, on: "sensor:reactor_temp", shape: noise, size: 3}
  step: {label: Raise the concentration reading by 0.06 mol/L, on: "sensor:concentration", size: 0.06}
