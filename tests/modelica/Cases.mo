package Cases "Made-up models, each hard for an importer in its own way"
  model Stiff "A sensor that is ten million times quicker than the slab on which it sits"
    output Real sensor(start = 60, fixed = true), slab(start = 5, fixed = true);
  equation
    1e-3 * der(sensor) = slab - sensor;
    1e4 * der(slab) = 30 + 10 * sin(time / 4000) - slab - 2e-3 * slab ^ 2 + (sensor - slab);
  end Stiff;

  model Events "A fridge that switches several times between two rows"
    output Real inside(start = 5, fixed = true);
    output Real power(unit = "W") = if running then 120 else 2;
    output Real used(unit = "J", start = 0, fixed = true);
    output Integer starts(start = 0, fixed = true);
    Boolean running(start = false, fixed = true);
  equation
    running = inside > (if pre(running) then 4 else 6);
    der(inside) = (21 - inside) / 2000 - (if running then 0.031 else 0);
    der(used) = power;
    when running then
      starts = pre(starts) + 1;
    end when;
  end Events;

  model Arrays "Heat along a rod"
    parameter Real ends[2] = {80, 10};
    output Real node[6](each start = 20, each fixed = true);
  equation
    900 * der(node) = cat(1, {ends[1]}, node[1:5]) - 2 * node + cat(1, node[2:6], {ends[2]});
  end Arrays;

  model Discrete "A sampled controller whose period does not divide the rows'"
    type Mode = enumeration(idle, filling, full);
    parameter Real target = 1;
    output Real level(start = 0, fixed = true);
    output Mode mode(start = Mode.idle, fixed = true);
    discrete output Real valve(start = 0, fixed = true);
  equation
    der(level) = (valve - level) / 3000;
    when sample(50, 371) then
      valve = pre(valve) + 0.2 * (target - level);
      mode = if level < target then Mode.filling else Mode.full;
    end when;
  end Discrete;

  model Guarded
    output Real pressure(start = 1, fixed = true);
  equation
    der(pressure) = 0.004;
    assert(pressure < 6, "The safety valve blew");
  end Guarded;
end Cases;
