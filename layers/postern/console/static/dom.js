// Elements and the parts that pages share. A string only ever becomes a text node or an attribute's value.

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

/** `h("a.button", {href, onclick}, "text")`. The attributes are optional; empty children are left out. */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  if (classes.length) element.className = classes.join(" ");
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  return fill(element, children);
}

export function fill(element, ...children) {
  element.replaceChildren(...present(children));
  return element;
}

/** Like `fill`, but it keeps what has not changed, and the focus. `data-key` tells lookalikes apart. */
export function redraw(element, ...children) {
  const key = element.contains(document.activeElement) && document.activeElement.dataset.key;
  patch(element, fill(element.cloneNode(), children));
  if (key) element.querySelector(`[data-key="${CSS.escape(key)}"]`)?.focus({ preventScroll: true });
}

function patch(shown, wanted) {
  if (shown.childNodes.length !== wanted.childNodes.length)
    return shown.replaceChildren(...wanted.childNodes);
  [...wanted.childNodes].forEach((next, index) => {
    const old = shown.childNodes[index];
    if (old.isEqualNode(next)) return;
    if (old.nodeName !== "BUTTON" && old.cloneNode().isEqualNode(next.cloneNode())) patch(old, next);
    else old.replaceWith(next);
  });
}

let serial = 0;
export const newId = () => `part-${++serial}`;

let fading;
export function announce(text, { failure = false } = {}) {
  const region = document.getElementById("announcement");
  fill(region, text && h(failure ? "p.failure" : "p", text));
  clearTimeout(fading);
  fading = setTimeout(() => fill(region), failure ? 15000 : 6000);
}

/** A button that ignores clicks while its action runs, and says why the action failed. */
export function button(label, action, { style = "secondary", ...attributes } = {}) {
  let busy = false;
  async function onclick() {
    if (busy) return;
    busy = true;
    try {
      await action();
    } catch (error) {
      announce(error.message, { failure: true });
    } finally {
      busy = false;
    }
  }
  return h(`button.${style}`, { type: "button", onclick, ...attributes }, label);
}

export const link = (href, ...text) => h("a", { href }, text);
export const linkButton = (href, text, style = "primary") => h(`a.button.${style}`, { href }, text);
export const unseen = (text) => h("span.unseen", text);
export const tag = (text, tone = "plain") => h(`span.tag.${tone}`, text);
export const actions = (...buttons) => h("div.actions", buttons);
export const empty = (title, ...text) => h("div.empty", h("p.title", title), h("p", text));
export const notice = (tone, title, ...content) => h(`div.notice.${tone}`, h("p.title", title), content);

export function heading(title, { trail = [], lead, tools } = {}) {
  const crumbs = trail.map(([text, href]) => h("li", link(href, text)));
  return h(
    "div.heading",
    crumbs.length > 0 && h("nav.trail", { "aria-label": "Breadcrumb" }, h("ol", crumbs)),
    h("div.spread", h("div", h("h1", { tabindex: -1 }, title), lead && h("p.lead", lead)), actions(tools)),
  );
}

export const section = (title, tools, ...content) =>
  h("section", h("div.spread", h("h2", title), actions(tools)), content);

/** Each tab is [text, href, whether it is the current one]. */
export const tabLinks = (tabs) =>
  tabs.map(([text, href, current]) => h("a", { href, "aria-current": current && "page" }, text));

/** Terms and their values. Terms without one are left out. */
export const facts = (pairs) =>
  h(
    "dl.facts",
    Object.entries(pairs).map(
      ([term, value]) => present([value]).length > 0 && [h("dt", term), h("dd", value)],
    ),
  );

/** `columns` maps each title to what its cell shows of a row. On a phone, each row becomes a card. */
export function table(caption, rows, columns, keyOf = (row) => row.id) {
  const cells = Object.entries(columns);
  const head = cells.map(([title]) => h("th", { scope: "col" }, title === "Actions" ? unseen(title) : title));
  const line = (row) =>
    h(
      "tr",
      { "data-key": keyOf(row) },
      cells.map(([title, show]) => h("td", { "data-title": title }, h("div", show(row)))),
    );
  return h("table", h("caption.unseen", caption), h("thead", h("tr", head)), h("tbody", rows.map(line)));
}

/** Each event is {title, at, detail, failed}. */
export const timeline = (events) =>
  h(
    "ol.timeline",
    events.map(({ title, at, detail, failed }) =>
      h(
        failed ? "li.failed" : "li",
        h("p.title", title),
        h("p.quiet", time(at, "exact")),
        detail && h("p", detail),
      ),
    ),
  );

/** Opens a modal dialog. `content` is given the function that closes it. */
export function dialog(title, content) {
  const id = newId();
  const box = h("dialog", { "aria-labelledby": id, onclose: () => box.remove() }, h("h2", { id }, title));
  box.append(...present([content(() => box.close())]));
  document.body.append(box);
  box.showModal();
  return box;
}

const DATE_FORMATS = {
  day: { dateStyle: "medium" },
  minute: { dateStyle: "medium", timeStyle: "short" },
  exact: { dateStyle: "medium", timeStyle: "medium" },
};

export function time(iso, precision = "minute") {
  // The messaging API promises only a string, and Date would guess at one with no zone.
  if (!/^\d{4}-\d\d-\d\dT[\d:.]+(Z|[+-]\d\d:\d\d)$/.test(iso)) return h("span", {}, iso);
  const text = new Date(iso).toLocaleString("en-IE", DATE_FORMATS[precision]);
  return h("time", { datetime: iso, title: iso }, text);
}

export const number = (value) => value.toLocaleString("en-IE");
export const count = (value, one, many = `${one}s`) => `${number(value)} ${value === 1 ? one : many}`;
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export function size(bytes) {
  if (bytes < 1000) return count(bytes, "byte");
  return bytes < 1e6 ? `${Math.round(bytes / 1e3)} kB` : `${(bytes / 1e6).toFixed(1)} MB`;
}
