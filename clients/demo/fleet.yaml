# The demo's plants. Each has a file of its name in plants/ and in scenarios/.
#   really   The keys of `model` in which the simulated plant differs from the file that the service gets.
#   fitted   The service gets no file, but what `fit` learns from this many steps without an attack.
#   attacks  For each channel the size of a step, and the value that replaces it. The other attacks follow from them.
quadruple-tank:
  really: {B: [[0.0858, 0], [0, 0.0609], [0, 0.0493], [0.0303, 0]]}
  attacks:
    sensor:level1: {step: -1.5, replace: 10}
    sensor:level2: {step: 1.5, replace: 15}
    sensor:level3: {step: 1, replace: 3}
    sensor:level4: {step: 1, replace: 2.5}
    actuator:pump1: {step: 1, replace: 5}
    actuator:pump2: {step: 1, replace: 1}
heater-board:
  really: {B: [[0.0035, 0], [0, 0.00155], [0, 0], [0, 0]]}
  attacks:
    actuator:heater1: {step: 40, replace: 100}
    actuator:heater2: {step: 40, replace: 100}
    sensor:temp1: {step: 2, replace: 40}
    sensor:temp2: {step: 2, replace: 45}
booster-station:
  fitted: 3000
  attacks:
    sensor:tower_level: {step: -0.4, replace: 3}
    sensor:flow1: {step: 3, replace: 35}
    sensor:flow2: {step: 3, replace: 28}
    sensor:pressure: {step: 0.3, replace: 5}
    sensor:outflow: {step: -4, replace: 40}
    actuator:pump1: {step: -15, replace: 30}
    actuator:pump2: {step: -15, replace: 30}
    actuator:valve: {step: 10, replace: 70}
steam-header:
  really: {B: [[0.00515], [0]]}
  attacks:
    sensor:header_pressure: {step: -1, replace: 38}
    sensor:drum_pressure: {step: 1, replace: 44}
    actuator:firing: {step: 15, replace: 90}
chlorine-dosing:
  really: {B: [[0.00388], [0]]}
  attacks:
    sensor:outlet_chlorine: {step: 0.3, replace: 1.8}
    sensor:mixer_chlorine: {step: 0.3, replace: 2.2}
    actuator:dosing_pump: {step: -15, replace: 10}
stirred-reactor:
  really: {parameters: {dilution: 1, rate: 7.4e10, activation: 8750, heat: 209, cooling: 2.09}}
  attacks:
    sensor:reactor_temp: {step: 3, replace: 308}
    sensor:concentration: {step: 0.06, replace: 0.9}
    actuator:coolant: {step: -4, replace: 280}
pump-station:
  really: {B: [[0.1275, 0], [0, 0.294], [0, 0]]}
  attacks:
    actuator:valve: {step: 15, replace: 80}
    actuator:pump: {step: -20, replace: 30}
    sensor:inflow: {step: 3, replace: 40}
    sensor:outflow: {step: 3, replace: 40}
    sensor:level: {step: -0.5, replace: 2}
heat-exchanger:
  really: {A: [[-0.05, 0], [0.21, -0.21]]}
  attacks:
    sensor:outlet_temp: {step: 2, replace: 55}
    actuator:steam_valve: {step: 10, replace: 70}
