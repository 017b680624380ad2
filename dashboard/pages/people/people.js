// The roster's search, and bringing a part of a person's page into view.
import { act, on } from "../common/connection.js";
import { byId } from "../common/dom.js";

on("reveal", (id) => byId(id).closest("section").scrollIntoView({ block: "nearest" }));

on("filled", (id) => {
  const name = id === "person" && byId(id).querySelector("h1")?.textContent;
  if (id === "person") document.title = `${name ?? "People"} · Kinelive`;
  const search = byId("search");
  if (id !== "roster" || search.oninput) return;
  search.oninput = () => act("search", { value: search.value });
  search.oninput(); // for what was typed before the page had connected
});
