// What the pages about chaos addresses share.

import { api, path } from "./api.js";
import { announce, h, notice, tag, time } from "./dom.js";
import { ask, field } from "./forms.js";

export const REFRESH_SECONDS = 3;
export const LOCKED = "It has received mail, so it can no longer be edited or deleted.";

export const routeOf = (address) => path`/chaos-addresses/${address.id}`;
export const pageOf = (address) => path`#/chaos/${address.subdomain}/${address.id}`;
export const trailTo = (subdomain) => [[`Chaos addresses at ${subdomain}`, path`#/chaos/${subdomain}`]];
export const status = (address) => (address.enabled ? tag("Enabled", "warning") : tag("Disabled"));
export const lastReceived = ({ lastReceivedAt }, precision) =>
  lastReceivedAt ? time(lastReceivedAt, precision) : h("span.quiet", "Never");

export async function toggle(address, refresh) {
  if (address.enabled) {
    await api.post(`${routeOf(address)}/disable`, {});
    await refresh();
    return announce(`${address.address} is disabled.`);
  }
  ask(`Enable ${address.address}?`, {
    fields: [
      h(
        "p",
        "From the very next mail, senders will get ",
        h("code", `${address.smtpCode} ${address.text}`),
        ".",
      ),
      notice(
        "warning",
        "Beware of bounce loops",
        h(
          "p",
          "A system that answers or forwards its bounces to this address can loop. Keep real mail away from it.",
        ),
      ),
      field("reason", "Reason", { optional: true, hint: "Kept in the audit trail.", maxlength: 500 }),
    ],
    submit: "Enable address",
    async onSubmit({ reason }) {
      await api.post(`${routeOf(address)}/enable`, { reason: reason.trim() || undefined });
      announce(`${address.address} is enabled.`);
    },
    afterwards: refresh,
  });
}

export const confirmDelete = (address, view) =>
  ask(`Delete ${address.address}?`, {
    fields: h("p", "This cannot be undone."),
    submit: "Delete address",
    style: "danger",
    async onSubmit() {
      await api.delete(routeOf(address));
      await view.go(path`#/chaos/${address.subdomain}`, `${address.address} deleted.`);
    },
  });
