model Building "A made-up house with electric heating, whose thermostat switches whenever it must"
  input Real outside(unit = "degC", start = 0) "Air temperature";
  output Real power(unit = "W") "All that the house draws";
  output Real air(unit = "degC", start = 20, fixed = true);
  output Real walls(unit = "degC", start = 19, fixed = true);
  output Integer starts(start = 0, fixed = true) "Of the heater";
  parameter Real setpoint(unit = "degC") = 20;
  parameter Real band(unit = "K") = 1 "Between switching on and off";
  parameter Real heater(unit = "W") = 5000;
  parameter Real appliances(unit = "W") = 400 "Which warm the air too";
  parameter Real air_capacity(unit = "J/K") = 1.2e6 "With the furniture";
  parameter Real wall_capacity(unit = "J/K") = 3e7;
  parameter Real windows(unit = "W/K") = 50 "From the air to the outside, with ventilation";
  parameter Real lining(unit = "W/K") = 900 "From the air to the walls";
  parameter Real insulation(unit = "W/K") = 70 "From the walls to the outside";
protected
  Boolean heating(start = false, fixed = true);
equation
  heating = air < setpoint + (if pre(heating) then band else -band) / 2;
  power = appliances + (if heating then heater else 0);
  air_capacity * der(air) = power - windows * (air - outside) - lining * (air - walls);
  wall_capacity * der(walls) = lining * (air - walls) - insulation * (walls - outside);
  when heating then
    starts = pre(starts) + 1;
  end when;
end Building;
