// Conveniences only: every page works without this file.
"use strict";

document.documentElement.classList.add("scripted");

// With an address in data-print, the slips of that page are printed without leaving this one.
document.addEventListener("click", async (event) => {
  const button = event.target.closest("[data-print]");
  if (!button) return;
  const address = button.dataset.print;
  if (!address) return window.print();
  const text = await fetch(address).then((answer) => answer.text(), () => "");
  const slips = new DOMParser().parseFromString(text, "text/html").querySelectorAll(".slip");
  if (!slips.length) return location.assign(address); // that page says what is wrong
  document.getElementById("printing").replaceChildren(...slips);
  window.print();
});
window.addEventListener("afterprint", () => document.getElementById("printing")?.replaceChildren());

// A second click would hide the answer to the first.
const PATIENCE_MS = 30000;
const ready = () => document.body.classList.remove("busy");
window.addEventListener("pageshow", ready);
document.addEventListener("submit", (event) => {
  if (event.target.method !== "post" || event.target.matches("[data-queued]")) return;
  if (document.body.classList.contains("busy")) return event.preventDefault();
  document.body.classList.add("busy");
  setTimeout(ready, PATIENCE_MS); // the user may have stopped the page from loading
});
