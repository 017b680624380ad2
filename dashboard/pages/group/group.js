// The Group view's controls that need no server.
import { byId, listen } from "../common/dom.js";

byId("to-find").onclick = () => byId("find").select();
listen("click", (target) => target.closest("[data-print]") && print());
