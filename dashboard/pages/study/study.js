// The Study page's uploads.
import { on, tell } from "../common/connection.js";
import { byId, listen } from "../common/dom.js";
import { send } from "../common/sending.js";

on("place", ([, address]) => tell("address", address));

listen("click", (target) => {
  const pick = target.closest("[data-pick]")?.dataset.pick;
  if (pick) byId(pick).click();
});

for (const picker of [byId("file"), byId("folder")]) {
  picker.onchange = () => {
    const { study } = byId("studies").querySelector("h1").dataset;
    for (const file of picker.files) {
      // Without the chosen folder's own name, so that one file can be sent again by itself.
      const name = file.webkitRelativePath.split("/").slice(1).join("/") || file.name;
      if (!/(^|\/)(\.|~\$)/.test(name)) send(file, "study/upload", { study, name });
    }
    picker.value = "";
  };
}

// A run would take the files that have arrived for all there are.
listen("submit", (form, event) => {
  if (form.id !== "rules-form" || !byId("sending").querySelector("progress:not([hidden])")) return;
  event.preventDefault();
  event.stopPropagation();
  tell("toast", { text: "Files are still being uploaded: run the study when they are done.", failed: true });
}, true);
