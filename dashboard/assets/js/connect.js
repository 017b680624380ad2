import { on } from "./channel.js";

on("coach", (query) => location.assign(`/?${new URLSearchParams(query)}`));
