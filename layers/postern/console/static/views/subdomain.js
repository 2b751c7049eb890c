import { api, path } from "../api.js";
import { facts, heading, linkButton, time } from "../dom.js";
import { holds, membersSection, roleName } from "../members.js";

const ROLES = [
  ["viewer", "Viewer", "Creates, enables and disables chaos addresses."],
  ["moderator", "Moderator", "Also edits and deletes them."],
];

export default async function subdomainView(view) {
  const route = path`/subdomains/${view.params[1]}`;
  const subdomain = await api.get(route);
  const moderates = holds(subdomain, "domain-moderator");
  return [
    heading(subdomain.name, {
      trail: [
        ["Domains", "#/domains"],
        ...(moderates ? [[subdomain.parent, path`#/domains/${subdomain.parent}`]] : []),
      ],
      tools: [
        linkButton(path`#/mailboxes/${subdomain.captureMailboxId}`, "Captured mail", "secondary"),
        linkButton(path`#/chaos/${subdomain.name}`, "Chaos addresses"),
      ],
    }),
    facts({
      "Your role": roleName(subdomain.role),
      Created: [time(subdomain.createdAt, "day"), ` by ${subdomain.createdBy}`],
    }),
    await membersSection(view, route, {
      about: "Members use this subdomain’s chaos addresses, and read the mail that it captures.",
      mayChange: moderates,
      roles: ROLES,
    }),
  ];
}
