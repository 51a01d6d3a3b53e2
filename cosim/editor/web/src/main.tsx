import "@xyflow/react/dist/base.css";
import "uplot/dist/uPlot.min.css";
import "./styles/page.css";
import "./styles/canvas.css";
import "./styles/panels.css";
import "./styles/forms.css";
import "./styles/drawer.css";
import "./styles/studies.css";
import { createRoot } from "react-dom/client";
import { Canvas } from "./canvas/Canvas";
import { guardEntries } from "./entries";
import { FileDialog } from "./files/FileDialog";
import { Dialogs } from "./panels/Dialogs";
import { Drawer } from "./panels/Drawer";
import { Notice } from "./panels/Notice";
import { Palette } from "./panels/Palette";
import { Toolbar } from "./panels/Toolbar";
import { followRenames } from "./renames";
import { watchJobs } from "./running";
import { listenToKeyboard } from "./shortcuts";
import { complain } from "./store";
import { SidePanel } from "./studies/StudyPanel";
import { follow } from "./sync";

follow();
guardEntries();
watchJobs().catch(complain);
listenToKeyboard();
followRenames();
createRoot(document.getElementById("editor") ?? document.body).render(
  <>
    <Toolbar />
    <Palette />
    <main>
      <Canvas />
      <Notice />
    </main>
    <Drawer />
    <SidePanel />
    <Dialogs />
    <FileDialog />
  </>,
);
