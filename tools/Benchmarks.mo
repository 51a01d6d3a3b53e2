package Benchmarks "The models of benchmark_solver.py. x is no output where it need not be, as PyFMI reads omc's outputs a step late."
  model Masses "Two unit masses on unit springs, joined by a third"
    Real x(start = 1, fixed = true);
    Real v(start = 0, fixed = true), x2(start = 0, fixed = true), v2(start = 0, fixed = true);
  equation
    der(x) = v;
    der(v) = x2 - 2 * x;
    der(x2) = v2;
    der(v2) = x - 2 * x2;
  end Masses;

  model Mass "One of those two"
    parameter Real x0 = 0;
    input Real other;
    output Real x(start = x0, fixed = true);
    Real v(start = 0, fixed = true);
  equation
    der(x) = v;
    der(v) = other - 2 * x;
  end Mass;

  model VanDerPol
    Real x(start = 2, fixed = true);
    Real v(start = 0, fixed = true);
  equation
    der(x) = v;
    der(v) = 1000 * (1 - x ^ 2) * v - x;
  end VanDerPol;

  model Thermostat
    Real x(start = 0.4, fixed = true);
    Boolean heating(start = true, fixed = true);
  equation
    der(x) = (if heating then 1 else 0) - x;
    when x > 0.6 then
      heating = false;
    elsewhen x < 0.4 then
      heating = true;
    end when;
  end Thermostat;

  model Rod "Heat flows in at one end of 100 cells, and out at the other"
    constant Integer n = 100;
    Real T[n](each start = 0, each fixed = true);
    Real x = T[10];
  equation
    for i in 1:n loop
      der(T[i]) = n ^ 2 * ((if i > 1 then T[i - 1] else 1) - 2 * T[i] + (if i < n then T[i + 1] else 0));
    end for;
  end Rod;
end Benchmarks;
