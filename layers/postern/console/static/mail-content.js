// What a sender wrote. None of it is trusted: HTML is framed, and files only download.

import { api } from "./api.js";
import { actions, button, dialog, fill, h, notice, size } from "./dom.js";

const MAX_SOURCE_BYTES = 1e6;
const FRAME_HEAD = `<!doctype html><meta charset="utf-8"><style>
  body { margin: 1rem; font: 1rem/1.5 Inter, system-ui, sans-serif; color: #1b2421; overflow-wrap: break-word; }
  img { max-width: 100%; }
  pre { white-space: pre-wrap; }
</style>`;

/** The link is on S3's origin, and its reply says to save the file. */
async function download(route) {
  h("a", { href: (await api.get(`${route}?link=true`)).href }).click();
}

function framed(html) {
  const onload = ({ target }) => {
    const inner = target.contentDocument?.querySelector("iframe[sandbox]");
    if (inner) inner.srcdoc = FRAME_HEAD + html;
  };
  const src = new URL("mail-frame.html", import.meta.url);
  return h("div.frame", h("iframe", { title: "The mail’s content", src, onload }));
}

export async function mailBody(mail, route) {
  const html = mail.html && (await api.get(`${route}/html`)).html;
  const plain = mail.text?.trim() ? h("div.prose", mail.text) : h("p.quiet", "This mail has no plain text.");
  const cut =
    mail.bodyTruncated &&
    notice("warning", "Only the start is shown", h("p", "Download the source for all of it."));
  if (!html) return [cut, plain];
  const formatted = framed(html);
  const change = button(
    "Show plain text",
    () => {
      [plain.hidden, formatted.hidden] = [formatted.hidden, plain.hidden];
      fill(change, plain.hidden ? "Show plain text" : "Show formatted");
    },
    { style: "link" },
  );
  plain.hidden = true;
  return [cut, h("p.spread.quiet", "Scripts and remote images are removed.", change), formatted, plain];
}

export function attachments(mail, route) {
  const row = (file, position) =>
    h(
      "li",
      button(file.filename || "Unnamed file", () => download(`${route}/attachments/${position}`), {
        style: "link.name",
      }),
      h("span.quiet", size(file.sizeBytes)),
    );
  return mail.attachments.length > 0 && [h("h2", "Attachments"), h("ul.files", mail.attachments.map(row))];
}

export function sourceButton({ metadata }, route) {
  const save = () => download(`${route}/raw`);
  if (!metadata.rawSha256) return null;
  if (metadata.sizeBytes > MAX_SOURCE_BYTES) return button("Download source", save);
  return button("View source", async () => {
    const source = await api.text(`${route}/raw`);
    dialog("Source", (close) => [
      h("pre", { tabindex: 0, role: "region", "aria-label": "The mail’s source" }, source),
      actions(button("Download", save), button("Close", close)),
    ]).classList.add("wide");
  });
}
