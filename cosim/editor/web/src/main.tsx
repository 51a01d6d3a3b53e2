import "@xyflow/react/dist/base.css";
import "uplot/dist/uPlot.min.css";
import "./styles/page.css";
import "./styles/canvas.css";
import "./styles/panels.css";
import { createRoot } from "react-dom/client";
import { Canvas } from "./canvas/Canvas";
import { guardEntries } from "./entries";
import { Dialogs } from "./panels/Dialogs";
import { Drawer } from "./panels/Drawer";
import { Inspector } from "./panels/Inspector";
import { Notice } from "./panels/Notice";
import { Palette } from "./panels/Palette";
import { Toolbar } from "./panels/Toolbar";
import { watchJobs } from "./running";
import { listenToKeyboard } from "./shortcuts";
import { complain } from "./store";
import { follow } from "./sync";

follow();
guardEntries();
watchJobs().catch(complain);
listenToKeyboard();
createRoot(document.getElementById("editor") ?? document.body).render(
  <>
    <Toolbar />
    <Palette />
    <main>
      <Canvas />
      <Notice />
    </main>
    <Drawer />
    <Inspector />
    <Dialogs />
  </>,
);
