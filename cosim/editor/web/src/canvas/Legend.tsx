import { stepClass } from "./Drawing";
import type { Scene } from "./scene";

export function Legend({ scene: { steps, wires } }: { scene: Scene }) {
  return (
    <ul className="legend" aria-label="Legend">
      {steps.map((step) => (
        <li key={step} className={`swatch ${stepClass(steps, step)}`}>
          {step === "continuous" ? step : `steps of ${step}`}
        </li>
      ))}
      {wires.some((wire) => wire.delayed) && <li className="stroke delayed">delayed by a step</li>}
      {wires.some((wire) => wire.loop) && <li className="stroke loop">algebraic loop</li>}
      {wires.some((wire) => wire.fixed) && <li className="stroke fixed">wired by the site</li>}
    </ul>
  );
}
