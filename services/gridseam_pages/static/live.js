// Keeps a served page up to date, and says so when it cannot.
"use strict";

(() => {
  const POLL_MS = 1500;
  const PATIENCE_MS = 20000;
  const main = document.querySelector("main");
  const stale = document.getElementById("stale");
  let clockOffset = Date.parse(main.dataset.now) - Date.now(); // gates close by the server's clock
  let heardAt = Date.now();

  // Changes `old` in place to match `fresh`, so that focus, typing, scrolling and cameras survive.
  function morph(old, fresh) {
    if (old.nodeType !== Node.ELEMENT_NODE) {
      if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
      return;
    }
    if (old.hasAttribute("data-figure")) {
      old.dataset.figure = fresh.dataset.figure;
      return;
    }
    for (const { name } of [...old.attributes]) if (name !== "open" && !fresh.hasAttribute(name)) old.removeAttribute(name);
    for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
    const wanted = [...fresh.childNodes];
    const keys = new Set(wanted.map(keyOf));
    for (const child of [...old.childNodes]) if (!keys.has(keyOf(child))) child.remove();
    let at = old.firstChild;
    for (const child of wanted) {
      let match = at;
      // Only text is stepped over for an element's sake, and never the other way round.
      while (match && keyOf(match) !== keyOf(child) && child.nodeType === Node.ELEMENT_NODE) match = match.nextSibling;
      if (!match || keyOf(match) !== keyOf(child)) {
        old.insertBefore(document.importNode(child, true), at);
        continue;
      }
      while (at !== match) [at] = [at.nextSibling, at.remove()];
      morph(match, child);
      at = match.nextSibling;
    }
    while (at) [at] = [at.nextSibling, at.remove()];
  }

  function keyOf(node) {
    return `${node.nodeName} ${node.dataset?.key ?? node.id ?? ""}`;
  }

  async function refresh() {
    const response = await fetch(location.pathname + location.search, {
      headers: { "Gridseam-Version": main.dataset.version },
      signal: AbortSignal.timeout(PATIENCE_MS),
    });
    if (response.redirected || response.status === 404) return location.reload(); // signed out, or pruned
    if (!response.ok) throw new Error(response.statusText);
    if (response.status !== 204) {
      const page = new DOMParser().parseFromString(await response.text(), "text/html");
      morph(main, page.querySelector("main"));
      document.title = page.title;
      clockOffset = Date.parse(main.dataset.now) - Date.now();
      tick();
      drawPlots();
    }
    heardAt = Date.now();
  }

  async function poll() {
    const began = Date.now();
    try {
      if (!document.hidden) await refresh();
      stale.hidden = true;
    } catch {
      stale.querySelector("time").textContent = clock(heardAt + clockOffset);
      stale.hidden = false;
    }
    // A busy server is asked less often.
    setTimeout(poll, Math.min(Math.max(POLL_MS, 2 * (Date.now() - began)), 5000));
  }

  function clock(milliseconds) {
    return new Date(milliseconds).toISOString().slice(11, 19);
  }

  function tick() {
    const now = Date.now() + clockOffset;
    for (const element of document.querySelectorAll("[data-clock]")) element.textContent = `${clock(now)} UTC`;
    for (const element of document.querySelectorAll("[data-until]")) {
      const seconds = Math.max(0, Math.ceil((Date.parse(element.dataset.until) - now) / 1000));
      const [hours, minutes] = [Math.floor(seconds / 3600), Math.floor(seconds / 60) % 60];
      element.textContent = hours ? `${hours} h ${minutes} min` : `${minutes ? `${minutes} min ` : ""}${seconds % 60} s`;
    }
  }

  document.addEventListener("change", ({ target }) => {
    if (target.matches("select[data-submits]")) target.form.requestSubmit();
  });
  // A choice made while this script was still loading.
  for (const select of document.querySelectorAll("select[data-submits]")) {
    if ([...select.options].some((option) => option.defaultSelected && !option.selected)) select.form.requestSubmit();
  }
  document.addEventListener("submit", (event) => {
    const question = event.target.dataset.confirm;
    if (question && !confirm(question)) event.preventDefault();
  });

  // `gridseam demo --serve` prints the token as a fragment, which no server or proxy sees. It is filled in
  // and not sent, or a link could sign its reader in as someone else.
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (token) {
    history.replaceState(null, "", location.pathname + location.search);
    const field = document.getElementById("token");
    if (field) field.value = token;
  }

  tick();
  setInterval(tick, 500);
  if (main.dataset.version) setTimeout(poll, POLL_MS);
})();
