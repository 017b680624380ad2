import { on } from "../common/connection.js";

on("coach", (query) => location.assign(`/?${new URLSearchParams(query)}`));
