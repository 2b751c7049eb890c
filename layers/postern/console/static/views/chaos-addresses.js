import { api, path } from "../api.js";
import { LOCKED, REFRESH_SECONDS, confirmDelete, lastReceived, pageOf, status, toggle } from "../chaos.js";
import * as ui from "../dom.js";
import { filter } from "../forms.js";
import { holds } from "../members.js";

const { h } = ui;
const TITLE = "Chaos addresses";
const LEAD = "Addresses that refuse mail on purpose, to test whatever sends to them.";

const searchable = ({ address, smtpCode, text, enabled }) =>
  `${address} ${smtpCode} ${text} ${enabled ? "enabled" : "disabled"}`.toLowerCase();

function controls(address, mayEdit, view, refresh) {
  const about = ui.unseen(` ${address.address}`);
  const act = (label, action, key) =>
    ui.button([label, about.cloneNode(true)], action, { style: "link", "data-key": `${key}-${address.id}` });
  const changes = address.immutable
    ? h("span.quiet", { title: LOCKED }, "Locked by mail")
    : mayEdit && [
        ui.link(`${pageOf(address)}/edit`, "Edit", about),
        act("Delete", () => confirmDelete(address, view), "delete"),
      ];
  return ui.actions(
    act(address.enabled ? "Disable" : "Enable", () => toggle(address, refresh), "toggle"),
    changes,
  );
}

export default async function chaosAddresses(view) {
  const subdomains = await api.get("/subdomains");
  const name = view.params[0] ?? subdomains[0]?.name;
  if (!name) {
    const advice = [
      "Chaos addresses live in a subdomain. Add one under ",
      ui.link("#/domains", "Domains"),
      ".",
    ];
    return [ui.heading(TITLE, { lead: LEAD }), ui.empty("No subdomains yet", advice)];
  }
  const subdomain = subdomains.find((one) => one.name === name) ?? (await api.get(path`/subdomains/${name}`));
  const mayEdit = holds(subdomain, "subdomain-moderator");
  const [list, tally] = [h("div.chaos"), h("p.quiet.tally", { role: "status" })];
  const search = filter("search", "Search", {
    type: "search",
    placeholder: "Address, code or status",
    oninput: draw,
  });
  const finder = h("div.spread.search", search, tally);
  let addresses;
  let asked = 0;

  const columns = {
    Address: (address) =>
      h("a", { href: pageOf(address), "data-key": `open-${address.id}` }, address.address),
    Status: status,
    Reply: ({ smtpCode, text }) => [h("strong", String(smtpCode)), " ", h("span.quiet", text)],
    Received: (address) => ui.number(address.totalReceived),
    "Last received": (address) => lastReceived(address),
    Created: (address) => ui.time(address.createdAt, "day"),
    Actions: (address) => controls(address, mayEdit, view, refresh),
  };

  function draw() {
    const words = search.querySelector("input").value.toLowerCase().split(/\s+/);
    const shown = addresses.filter((address) => words.every((word) => searchable(address).includes(word)));
    const none = addresses.length
      ? ui.empty("No addresses match", "Try a shorter search.")
      : ui.empty("No chaos addresses yet", "Create one, enable it, then point your mailer at it.");
    const total = ui.count(addresses.length, "address", "addresses");
    finder.hidden = addresses.length === 0;
    ui.redraw(
      tally,
      `${shown.length < addresses.length ? `${shown.length} of ` : ""}${total}. Counts update by themselves.`,
    );
    ui.redraw(
      list,
      shown.length ? ui.table(`${TITLE} at ${name}`, shown, columns) : none,
      shown.some(({ immutable }) => immutable) &&
        h(
          "p.quiet.footnote",
          "An address that has received mail is locked: it can be enabled or disabled, but not edited or deleted.",
        ),
    );
  }

  async function refresh() {
    const turn = ++asked;
    const found = await api.all(path`/subdomains/${name}/chaos-addresses`);
    // A slow answer must not undo a newer one.
    if (turn !== asked) return;
    addresses = found;
    draw();
  }

  await refresh();
  view.every(REFRESH_SECONDS, refresh);
  const tabs = subdomains.map((one) => [one.name, path`#/chaos/${one.name}`, one.name === name]);
  return [
    ui.heading(TITLE, { lead: LEAD, tools: ui.linkButton(path`#/chaos/${name}/new`, "Create an address") }),
    h("nav.tabs.folders", { "aria-label": "Subdomains" }, ui.tabLinks(tabs)),
    finder,
    list,
  ];
}
