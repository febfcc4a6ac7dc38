// Sends edits and clicks to the server, and patches what it sends back into the page without disturbing the focus.
"use strict";
(() => {
  const PAUSE = 150; // Milliseconds without a keystroke before an edit is sent.
  const panels = {};
  let downloads = "";

  const byId = (id) => document.getElementById(id);
  const panelOf = (element) => element.closest(".panel").id;
  const stateOf = (name) => (panels[name] ??= { epoch: 0, revision: 0, typed: {}, timer: null, editor: null });
  const send = (message) => Shiny.setInputValue("message", message, { priority: "event" });

  function say(words) {
    byId("alert").firstChild.textContent = words;
    byId("alert").hidden = false;
  }

  function sendEdit(name) {
    const state = stateOf(name);
    if (state.timer === null) return;
    clearTimeout(state.timer);
    state.timer = null;
    send({ panel: name, epoch: state.epoch, revision: state.revision, typed: state.typed });
  }

  function act(name, action, argument = "") {
    sendEdit(name);
    setTimeout(() => send({ panel: name, action, argument }));
  }

  // Make the children of `old` like those of `fresh`. An element with an id keeps its identity.
  function patch(old, fresh) {
    const ids = new Set([...fresh.children].map((child) => child.id));
    for (const child of [...old.children]) if (child.id && !ids.has(child.id)) child.remove();
    let here = old.firstChild;
    for (const node of [...fresh.childNodes]) {
      let match = here;
      if (node.id) while (match && match.id !== node.id) match = match.nextSibling;
      if (!match || match.nodeName !== node.nodeName || (match.id ?? "") !== (node.id ?? "")) {
        old.insertBefore(node, here);
        continue;
      }
      while (here !== match) {
        here = here.nextSibling;
        here.previousSibling.remove();
      }
      here = here.nextSibling;
      patchNode(match, node);
    }
    while (here) {
      const next = here.nextSibling;
      here.remove();
      here = next;
    }
  }

  function patchNode(old, fresh) {
    if (old.nodeType !== Node.ELEMENT_NODE) {
      if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
      return;
    }
    const { value, checked } = fresh;
    for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name) && name !== "open") old.removeAttribute(name);
    for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
    patch(old, fresh);
    if (old.matches("input, select, textarea") && old.value !== value) old.value = value;
    if (old.type === "checkbox") old.checked = checked;
  }

  function fill(id, html) {
    const template = document.createElement("template");
    template.innerHTML = html;
    patch(byId(id), template.content);
  }

  Shiny.addCustomMessageHandler("show", (message) => {
    downloads = message.downloads;
    const { panel, regions } = message;
    for (const [id, html] of Object.entries(regions)) {
      if (id.endsWith("-editor")) stateOf(panel.name).editor = html;
      else fill(id, html);
    }
    if (!panel) return;
    const state = stateOf(panel.name);
    if (panel.epoch !== state.epoch) {
      clearTimeout(state.timer);
      Object.assign(state, { epoch: panel.epoch, revision: panel.revision, typed: {}, timer: null });
    }
    // A form that answers an earlier edit would undo what has been typed since.
    if (panel.revision !== state.revision) return;
    if (state.editor !== null) fill(`${panel.name}-editor`, state.editor);
    state.editor = null;
    byId(panel.name).classList.remove("edited");
  });

  document.addEventListener("input", ({ target }) => {
    if (!target.name || !target.closest(".editor")) return;
    const name = panelOf(target);
    const state = stateOf(name);
    const ticked = () => [...target.closest(".ticks").querySelectorAll(":checked")].map((box) => box.value);
    state.typed = { ...state.typed, [target.name]: target.type === "checkbox" ? ticked() : target.value };
    state.revision += 1;
    byId(name).classList.add("edited");
    clearTimeout(state.timer);
    const pause = target.matches("textarea") ? 2 * PAUSE : target.type === "text" ? PAUSE : 0;
    state.timer = setTimeout(() => sendEdit(name), pause);
  });

  function see(tab) {
    for (const each of document.querySelectorAll("[role=tab]")) {
      each.setAttribute("aria-selected", each === tab);
      each.tabIndex = each === tab ? 0 : -1;
      byId(each.getAttribute("aria-controls")).hidden = each !== tab;
    }
    tab.focus();
    act(tab.getAttribute("aria-controls"), "see");
  }

  async function download(button) {
    const name = panelOf(button);
    if (byId(name).classList.contains("edited") || document.body.classList.contains("preparing")) return;
    document.body.classList.add("preparing");
    try {
      const response = await fetch(`${downloads}&${new URLSearchParams({ panel: name, what: button.dataset.download })}`);
      if (!response.ok) throw new Error(await response.text());
      const link = document.createElement("a");
      link.href = URL.createObjectURL(await response.blob());
      link.download = response.headers.get("Content-Disposition").split('"')[1];
      link.click();
      setTimeout(() => URL.revokeObjectURL(link.href), 60000);
    } catch (error) {
      say(`The file could not be made. ${error.message}`);
    } finally {
      document.body.classList.remove("preparing");
    }
  }

  function find(panel) {
    if (document.body.classList.contains("presenting")) byId("present").click();
    const place = panel.querySelector(".problem").parentElement;
    const control = place.closest(".field") ?? place;
    control.querySelector("[aria-invalid], input, select")?.focus();
    place.querySelector(".problem").scrollIntoView({ block: "center" });
  }

  function closeMenus(except) {
    for (const menu of document.querySelectorAll(".menu[open]")) {
      if (menu === except) continue;
      if (menu.contains(document.activeElement)) menu.firstChild.focus();
      menu.open = false;
    }
  }

  document.addEventListener("click", ({ target }) => {
    const button = target.closest("button");
    closeMenus(button ? null : target.closest(".menu"));
    if (!button) return;
    const { action, argument, from, then } = button.dataset;
    if (button.matches("[role=tab]")) see(button);
    else if (button.dataset.download) download(button);
    else if (button.id === "present") button.setAttribute("aria-pressed", document.body.classList.toggle("presenting"));
    else if (button.closest("#alert")) byId("alert").hidden = true;
    else if (button.matches(".find")) find(byId(panelOf(button)));
    else if (action) act(panelOf(button), action, from ? byId(from).value : argument);
    if (then) see(byId(`${then}-tab`));
  });

  document.addEventListener("keydown", (event) => {
    if (event.key === "Escape") closeMenus();
    if (!event.target.matches("[role=tab]")) return;
    const tabs = [...document.querySelectorAll("[role=tab]")];
    const at = tabs.indexOf(event.target);
    const to = { ArrowLeft: at - 1, ArrowRight: (at + 1) % tabs.length, Home: 0, End: -1 }[event.key];
    if (to !== undefined) see(tabs.at(to));
  });

  // The server refuses a large file too. Here it is refused before it is sent, and before Shiny sees it.
  document.addEventListener("change", (event) => {
    const { files, dataset } = event.target;
    const large = [...(files ?? [])].find((file) => file.size > Number(dataset.largest));
    if (!large) return;
    event.stopImmediatePropagation();
    say(`${large.name} is larger than the limit of ${dataset.largest / 1e6} MB. Use qds-ref run for it.`);
    event.target.value = "";
  }, true);

  function stop(words) {
    document.body.classList.add("disconnected");
    say(words);
  }

  Shiny.addCustomMessageHandler("broken", (_) => stop("This tab met an error, and is no longer updated. Reload it."));
  $(document).on("shiny:disconnected", () => stop("This tab has lost qds-ref. Start it again if need be, and reload."));
})();
