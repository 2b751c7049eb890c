import { api, path } from "../api.js";
import { LOCKED, pageOf, routeOf, trailTo } from "../chaos.js";
import { h, heading, link } from "../dom.js";
import { choice, field, form, radios } from "../forms.js";
import { holds } from "../members.js";

function codeField(codes, value) {
  const element = field("smtpCode", "Reply code", { options: [["", "Choose a code"]] });
  const group = (label, isTemporary) =>
    h(
      "optgroup",
      { label },
      codes
        .filter(({ temporary }) => temporary === isTemporary)
        .map(({ code, meaning }) =>
          h("option", { value: code, selected: code === value }, `${code} – ${meaning}`),
        ),
    );
  element
    .querySelector("select")
    .append(
      group("Temporary: the sender should try again", true),
      group("Permanent: the mail bounces", false),
    );
  return element;
}

function moreOptions(address, codes) {
  // Wording that is only the old code's default must not stick to a new code.
  const usual = codes.find(({ code }) => code === address.smtpCode) ?? {};
  const own = (name) => (address[name] === usual[name] ? "" : address[name]);
  const whole = { optional: true, type: "number", min: 0, width: "short" };
  const isUsed =
    own("text") || own("enhancedCode") || address.delayMs || address.disconnect || address.stage === "data";
  return h(
    "details",
    { open: Boolean(isUsed || address.failFirst) },
    h("summary", "More options"),
    field("failFirst", "Tries to refuse", {
      ...whole,
      max: 1000,
      value: address.failFirst,
      hint: "Later tries are accepted. Leave it empty to refuse them all.",
    }),
    radios(
      "stage",
      "When to refuse",
      [
        ["rcpt", "When the recipient is named (RCPT)"],
        ["data", "After the mail is sent (DATA)"],
      ],
      address.stage,
    ),
    field("text", "Reply text", {
      optional: true,
      value: own("text"),
      hint: "In place of the code’s usual words.",
    }),
    field("enhancedCode", "Enhanced status code", {
      optional: true,
      value: own("enhancedCode"),
      width: "short",
      pattern: " *[45]\\.\\d{1,3}\\.\\d{1,3} *",
      rule: "must be three numbers, such as 5.1.1",
    }),
    field("delayMs", "Delay in milliseconds", { ...whole, max: 30000, value: address.delayMs || "" }),
    choice("checkbox", "disconnect", "Drop the connection", { checked: address.disconnect }),
  );
}

const behaviour = (values) => ({
  ...values,
  smtpCode: Number(values.smtpCode),
  failFirst: values.failFirst ? Number(values.failFirst) : null,
  delayMs: Number(values.delayMs),
  disconnect: "disconnect" in values,
});

export default async function chaosForm({ params: [wanted, id], go }) {
  const [codes, address] = await Promise.all([api.get("/smtp-codes"), id ? api.get(routeOf({ id })) : {}]);
  const subdomain = await api.get(path`/subdomains/${address.subdomain ?? wanted}`);
  const { name } = subdomain;
  if (id && (address.immutable || !holds(subdomain, "subdomain-moderator"))) {
    throw Object.assign(new Error(address.immutable ? LOCKED : "Only a moderator may edit it."), {
      status: 403,
    });
  }

  async function onSubmit(values) {
    const saved = await (id
      ? api.patch(routeOf(address), behaviour(values))
      : api.post(path`/subdomains/${name}/chaos-addresses`, behaviour(values)));
    if (id) await go(pageOf(saved), "Changes saved.");
    else await go(path`#/chaos/${name}`, `${saved.address} created. It is disabled until you enable it.`);
  }

  return h(
    "div.narrow",
    heading(id ? `Edit ${address.address}` : "Create a chaos address", {
      trail: trailTo(name),
      lead: `${id ? "It" : "It starts disabled, and"} can be changed until it receives its first mail.`,
    }),
    form({
      fields: [
        field("localPart", "Name", {
          value: address.localPart,
          hint: `The part before @${name}`,
          spellcheck: "false",
        }),
        codeField(codes, address.smtpCode),
        moreOptions(address, codes),
      ],
      submit: id ? "Save changes" : "Create address",
      others: link(id ? pageOf(address) : path`#/chaos/${name}`, "Cancel"),
      blame: { conflict: "localPart" },
      onSubmit,
    }),
  );
}
