// Conveniences only: every page works without this file.
"use strict";

for (const button of document.querySelectorAll("[data-print]")) {
  button.hidden = false;
  button.addEventListener("click", () => window.print());
}

// A second click or scan would hide the answer to the first.
const PATIENCE_MS = 30000;
const ready = () => document.body.classList.remove("busy");
window.addEventListener("pageshow", ready);
document.addEventListener("submit", (event) => {
  if (event.target.method !== "post") return;
  if (document.body.classList.contains("busy")) return event.preventDefault();
  document.body.classList.add("busy");
  setTimeout(ready, PATIENCE_MS); // the user may have stopped the page from loading
});

// A scanner types wherever the focus is, and its Enter must not press a button.
const box = document.getElementById("scan");
document.addEventListener("keydown", (event) => {
  const typed = event.key?.length === 1 && event.key !== " ";
  if (box && typed && !(event.ctrlKey || event.metaKey || event.altKey)) box.focus();
});
