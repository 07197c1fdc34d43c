// Scans wait in the browser's storage until the gateway has stored them. Each has an id, so it can
// be sent again after a lost answer, a reload or by another tab, and still takes effect once.
// This file runs before the page is parsed, so that it misses as few of a scanner's keys as it can.
"use strict";

(() => {
  const GIVE_UP_MS = 15000;
  const AGAIN_MS = 1000;
  const REFRESH_MS = { burst: 500, working: 300, aside: 5000 };
  const FIELDS = "textarea, select, input:not([type=checkbox], [type=radio])";
  const part = (id) => document.getElementById(id);
  const box = () => part("scan");

  // Storage may be forbidden or full. Then what is kept here lasts as long as the page.
  function shelf(name) {
    const spare = {};
    const attempt = (use, otherwise) => {
      try {
        return use(window[name]);
      } catch {
        return otherwise();
      }
    };
    return {
      get: (key) => spare[key] ?? attempt((real) => JSON.parse(real.getItem(key)), () => null),
      set: (key, value) =>
        attempt((real) => real.setItem(key, JSON.stringify(value)), () => (spare[key] = value)),
      remove: (key) => delete spare[key] && attempt((real) => real.removeItem(key), () => {}),
      keys: () => [...Object.keys(spare), ...attempt(Object.keys, () => [])],
    };
  }
  const browser = shelf("localStorage");
  const tab = shelf("sessionStorage");

  // The queue

  // One key for each scan, so that two tabs cannot overwrite each other's.
  const queued = () =>
    browser.keys().filter((key) => key.startsWith("scan ")).map(browser.get).filter(Boolean)
      .sort((one, other) => one.at - other.at);
  let unlisted = []; // sent, and not yet in the list on the page
  let sending = false;
  let scannedHere = false;

  function enqueue(address, fields) {
    const id = fields.id ?? crypto.getRandomValues(new Uint32Array(4)).join("-");
    const at = Math.max(Date.now(), (queued().at(-1)?.at ?? 0) + 1);
    browser.set(`scan ${id}`, { address, fields: { ...fields, id }, at });
    scannedHere = true;
    showQueue();
    send();
  }

  async function ask(address, options) {
    const signal = AbortSignal.timeout(GIVE_UP_MS);
    const answer = await fetch(address, { ...options, redirect: "manual", signal });
    const page = new DOMParser().parseFromString(await answer.text(), "text/html");
    return { status: answer.status, signedOut: answer.type === "opaqueredirect", page };
  }

  async function send() {
    if (sending || !part("outbox")) return;
    sending = true;
    const stuck = new Set(); // a fault with one book must not hold up the others
    const next = () => queued().find((each) => !stuck.has(each.fields.barcode));
    let trouble = "";
    for (let scan; (scan = next()); ) {
      const waited = Math.max(0, Math.round((Date.now() - scan.at) / 1000));
      const body = new URLSearchParams({ ...scan.fields, waited, csrf: box().form.csrf.value });
      const answer = await ask(scan.address, { method: "POST", body }).catch(() => ({}));
      if (answer.status === 204 || answer.status === 400) {
        browser.remove(`scan ${scan.fields.id}`);
        if (answer.status === 400) refused(scan, answer.page);
        else unlisted.push(scan);
        refreshSoon(queued().length ? REFRESH_MS.burst : 0);
        continue;
      }
      trouble = answer.signedOut ? "signed-out" : "unreachable";
      if (answer.status === 403) await refresh(); // which brings the token of a newer session
      if (answer.status !== 500) break;
      stuck.add(scan.fields.barcode);
    }
    sending = false;
    showTrouble(trouble);
    if (trouble) setTimeout(send, AGAIN_MS);
  }

  // What the page shows

  function showQueue() {
    const waiting = queued();
    const rows = [...unlisted, ...waiting].filter((scan) => scan.fields.barcode).map((scan) => {
      const row = part("queued-row").content.firstElementChild.cloneNode(true);
      row.querySelector("b").textContent = scan.fields.barcode;
      return row;
    });
    part("outbox").replaceChildren(...rows.reverse());
    for (const count of document.querySelectorAll("[data-waiting]")) {
      count.textContent = waiting.length === 1 ? "1 scan waits" : `${waiting.length} scans wait`;
    }
  }

  function showTrouble(trouble) {
    if (trouble && part(trouble).hidden) sound();
    for (const id of ["signed-out", "unreachable"]) part(id).hidden = id !== trouble;
    showQueue();
  }

  function refused(scan, page) {
    const line = document.createElement("p");
    const why = page.getElementById("why")?.textContent ?? "";
    line.textContent = `Nothing was done for ${scan.fields.barcode?.slice(0, 40)}: ${why}`;
    part("refused").append(line);
    sound();
  }

  let timer = null;
  let due = Infinity;
  let refreshing = Promise.resolve();
  let listed = "";
  let announced = "";

  function refreshSoon(wait) {
    if (Date.now() + wait >= due) return;
    clearTimeout(timer);
    due = Date.now() + wait;
    timer = setTimeout(() => {
      due = Infinity;
      refreshing = refreshing.then(refresh);
    }, wait);
  }

  async function refresh() {
    const holder = part("scans");
    const sent = [...unlisted];
    const answer = await ask(holder.dataset.from).catch(() => ({}));
    const list = answer.page?.getElementById("scan-list");
    if (!list) return answer.signedOut || refreshSoon(2 * AGAIN_MS);
    box().form.csrf.value = list.dataset.csrf;
    if (list.outerHTML !== listed) {
      listed = list.outerHTML;
      const hadFocus = holder.contains(document.activeElement);
      holder.replaceChildren(list);
      if (hadFocus) box().focus({ preventScroll: true });
    }
    holder.classList.toggle("used", scannedHere);
    unlisted = unlisted.filter((scan) => !sent.includes(scan));
    showQueue();
    follow();
  }

  // Sound each problem once, say the newest instruction, and ask again about what is unfinished.
  function follow() {
    const holder = part("scans");
    const heard = tab.get("heard") ?? [];
    const problems = [...holder.querySelectorAll("[data-alarm]")].map((row) => row.dataset.alarm);
    if (problems.some((id) => !heard.includes(id))) sound();
    tab.set("heard", [...new Set([...heard, ...problems])].slice(-500));
    if (holder.querySelector("[data-working]")) return refreshSoon(REFRESH_MS.working);
    if (holder.querySelector("[data-aside]")) refreshSoon(REFRESH_MS.aside);
    if (!scannedHere || unlisted.length || queued().length) return;
    const newest = holder.querySelector(".newest");
    if (newest && newest.id !== announced) {
      announced = newest.id;
      part("said").textContent = newest.querySelector(".headline").textContent;
    }
    if (holder.dataset.home) history.replaceState(null, "", holder.dataset.home); // for a reload
  }

  let audio = null;

  function sound() {
    audio ??= new AudioContext();
    audio.resume();
    for (const [pitch, start] of [[330, 0], [220, 0.18]]) {
      const tone = new OscillatorNode(audio, { type: "square", frequency: pitch });
      tone.connect(new GainNode(audio, { gain: 0.12 })).connect(audio.destination);
      tone.start(audio.currentTime + start);
      tone.stop(audio.currentTime + start + 0.16);
    }
  }

  // The scanner

  let start = tab.get("typed") ?? ""; // of a barcode, from before this page
  let early = start; // and what came before the box did
  let loading = true;

  document.addEventListener("submit", (event) => {
    const form = event.target;
    if (!form.matches("[data-queued]")) return;
    event.preventDefault();
    const { csrf, ...fields } = Object.fromEntries(new FormData(form));
    if (form === box().form) {
      if (start && fields.barcode.startsWith(start)) fields.start = start;
      delete fields.id; // the page's own serves for one scan only
      box().value = start = "";
      remember();
      if (!fields.barcode.trim()) return;
    }
    enqueue(form.getAttribute("action"), fields);
    box().focus({ preventScroll: true });
  });

  function remember() {
    const { look, due } = box().form;
    tab.set("typed", box().value);
    tab.set("options", { look: look.checked, due: due.value });
  }
  document.addEventListener("input", (event) => {
    if (!event.target.closest(".scan")) return;
    remember();
    if (event.target.type === "checkbox") box().focus();
  });

  // A scanner types wherever the focus is, and its Enter must not press a button.
  document.addEventListener("keydown", (event) => {
    const writing = event.target.matches(FIELDS) && !(loading && event.target === box());
    if (writing || event.ctrlKey || event.metaKey || event.altKey) return;
    const typed = event.key?.length === 1 && event.key !== " ";
    if (loading) {
      early += typed ? event.key : event.key === "Enter" ? "\n" : "";
      if (typed || event.key === "Enter") event.preventDefault();
    } else if (typed) box()?.focus({ preventScroll: true });
  });

  document.addEventListener("DOMContentLoaded", () => {
    loading = false;
    if (!box()) return;
    const { look, due } = box().form;
    const options = tab.get("options");
    if (options) [look.checked, due.value] = [options.look, options.due];
    if (due.value) due.closest("details").open = true;
    const typed = early.split("\n");
    for (const [place, text] of typed.entries()) {
      box().value = text;
      if (place < typed.length - 1) box().form.requestSubmit();
    }
    remember();
    if (part("scan-list")) follow();
    else refreshSoon(0);
    send();
  });
  window.addEventListener("online", send);
})();
