import { api, path, withQuery } from "../api.js";
import { composer } from "../composer.js";
import { h, heading, section } from "../dom.js";
import { field, listOf } from "../forms.js";

function replyTo(parent) {
  const own = parent.recipients.filter(({ kind }) => kind === "to").map(({ address }) => address);
  const authors = parent.folder === "sent" ? own : parent.replyTo.length ? parent.replyTo : [parent.from];
  return {
    to: authors.join(", "),
    subject: /^\s*re:/i.test(parent.subject) ? parent.subject : `Re: ${parent.subject}`,
  };
}

export default async function mailForm(view) {
  const home = path`/mailboxes/${view.params[0]}`;
  const { reply } = view.query;
  const [box, parent] = await Promise.all([api.get(home), reply && api.get(home + path`/messages/${reply}`)]);
  if (!box.isMember || !box.addresses.length) {
    throw Object.assign(new Error("You cannot send from this mailbox."), { status: 403 });
  }
  const start = parent ? replyTo(parent) : {};
  const addresses = { inputmode: "email", spellcheck: "false" };
  const fields = [
    field("to", "To", { ...addresses, value: start.to, hint: "Separate addresses with commas." }),
    h(
      "details",
      h("summary", "Cc and Bcc"),
      field("cc", "Cc", { ...addresses, optional: true }),
      field("bcc", "Bcc", { ...addresses, optional: true }),
    ),
    field("subject", "Subject", { value: start.subject }),
    field("text", "Text", { rows: 10 }),
  ];
  const trail = [
    ["Mailboxes", "#/mailboxes"],
    [box.name, `#${home}`],
  ];
  const form = composer({
    view,
    name: `mail.${box.id}.${parent?.id ?? "new"}`,
    route: `${home}/messages`,
    fields,
    body: ({ to, cc, bcc, ...rest }) => ({
      ...rest,
      to: listOf(to),
      cc: listOf(cc),
      bcc: listOf(bcc),
      inReplyTo: parent?.id,
    }),
    sentList: () => withQuery(`#${home}`, { folder: "sent" }),
    onSent: (sent) => view.go(`#${home}${path`/${sent.id}`}`, "Mail queued for delivery."),
  });
  return [
    heading(parent ? "Reply" : "Write a mail", { trail, lead: `From ${box.addresses[0]}` }),
    h("div.split", form, parent?.text && section("Replying to", null, h("div.card.prose", parent.text))),
  ];
}
