import { api, path } from "../api.js";
import { button, empty, h, heading, link, table } from "../dom.js";
import { ask, field } from "../forms.js";
import { roleName } from "../members.js";

export default async function domains(view) {
  const [rows, subdomains] = await Promise.all([api.get("/domains"), api.get("/subdomains")]);

  const add = () =>
    ask("Add a domain", {
      fields: field("name", "Domain name", {
        hint: "Mail arrives only once its MX record points at Postern.",
      }),
      submit: "Add domain",
      blame: { conflict: "name" },
      async onSubmit(values) {
        const { name } = await api.post("/domains", values);
        await view.go(path`#/domains/${name}`, `${name} added.`);
      },
    });

  function children(domain) {
    const own = subdomains.filter(({ parent }) => parent === domain.name);
    const item = ({ name }) => h("li", link(path`#/domains/${domain.name}/${name}`, name));
    return own.length ? h("ul.bare", own.map(item)) : h("span.quiet", "None");
  }

  const columns = {
    Domain: ({ name, role }) => (role ? link(path`#/domains/${name}`, name) : h("strong", name)),
    Subdomains: children,
    "Your role": ({ role }) => (role ? roleName(role) : "In subdomains only"),
  };
  return [
    heading("Domains", {
      lead: "Where Postern receives mail, and who looks after each part.",
      tools: view.me.isAdmin && button("Add a domain", add, { style: "primary" }),
    }),
    rows.length
      ? table("Domains", rows, columns, ({ name }) => name)
      : empty("No domains yet", "An administrator adds domains, and gives people roles in them."),
  ];
}
