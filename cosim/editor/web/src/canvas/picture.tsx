// Saves the diagram as an SVG file that needs no style sheet, in its light colours.

import { flushSync } from "react-dom";
import { createRoot } from "react-dom/client";
import { download } from "../server";
import { now } from "../store";
import { ShapeDrawing, stepClass, WireDrawing } from "./Drawing";
import { boundsOf, currentScene, type Scene } from "./scene";

const MARGIN = 16;
const OF_SHAPES = ["fill", "stroke", "stroke-width", "stroke-dasharray"];
const OF_TEXT = ["fill", "font-family", "font-size", "font-style", "font-weight", "text-anchor"];

function Picture({ scene, title }: { scene: Scene; title: string }) {
  const bounds = boundsOf(scene);
  const [x, y] = [bounds.x - MARGIN, bounds.y - MARGIN];
  const size = { width: bounds.width + 2 * MARGIN, height: bounds.height + 2 * MARGIN };
  return (
    <svg viewBox={`${x} ${y} ${size.width} ${size.height}`} {...size}>
      <title>{title}</title>
      <rect x={x} y={y} {...size} fill="white" />
      {scene.wires.map((wire) => (
        <WireDrawing key={wire.id} wire={wire} />
      ))}
      {scene.shapes.map((shape) => (
        <g key={shape.id} transform={`translate(${shape.x} ${shape.y})`}>
          <ShapeDrawing shape={shape} colour={stepClass(scene.steps, shape.box?.step)} />
        </g>
      ))}
    </svg>
  );
}

export function savePicture() {
  const title = (now().state?.levels.at(-1) ?? "diagram").replace(/\.toml$/i, "");
  const sheet = document.body.appendChild(
    Object.assign(document.createElement("div"), { className: "paper" }),
  );
  const root = createRoot(sheet);
  flushSync(() => root.render(<Picture scene={currentScene()} title={title} />));
  for (const element of sheet.querySelectorAll("rect, path, circle, text")) {
    const style = getComputedStyle(element);
    for (const name of element.tagName === "text" ? OF_TEXT : OF_SHAPES) {
      element.setAttribute(name, style.getPropertyValue(name));
    }
  }
  // XML has no way to write control characters.
  const text = new XMLSerializer()
    .serializeToString(sheet.children[0] ?? sheet)
    .replace(/[^\P{Cc}\t\n]/gu, "\ufffd");
  root.unmount();
  sheet.remove();
  const link = URL.createObjectURL(new Blob([text], { type: "image/svg+xml" }));
  download(link, `${title}.svg`);
  URL.revokeObjectURL(link);
}
